// The published packages, installed by name.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import path from 'node:path'
import { after, before, describe, it } from 'node:test'
import { currentPlatform, PLATFORMS } from '../../dist/native/load-platform.js'
import { readJson } from '../../scripts/lib/build.mjs'
import { run } from '../../scripts/lib/run.mjs'
import { journey, serving } from '../install/checks.mjs'
import { appAt, appFiles, binariesIn, install, scratch, STANDALONE } from '../install/project.mjs'
import { startNode, writeTree } from '../support/next-app.mjs'
import { publish } from './checkout.mjs'
import { newMachine } from './machine.mjs'
import { ANY_AGE, managerAt, MANAGERS, PLUG_AND_PLAY } from './managers.mjs'
import { startRegistry } from './registry.mjs'

const HERE = currentPlatform()
const ADD = ['add', 'next-gatehouse']

let registry
before(async () => {
  registry = await startRegistry()
  await publish(await newMachine(registry), { env: registry.workflow })
})
after(() => registry.close())

function appIn(dir, ...flags) {
  fs.copyFileSync(new URL('server.cjs', import.meta.url), path.join(dir, 'server.cjs'))
  return { start: ({ env }) => startNode([...flags, 'server.cjs'], { cwd: dir, env }) }
}

async function mainJob(browser, _server, backend) {
  assert.equal((await browser.fetch('/api/notes')).status, 401)
  assert.equal((await browser.login()).status, 200)
  assert.equal((await browser.json('/api/notes')).token, backend.issued[0].accessToken)
  backend.expireAccessTokens()
  assert.equal((await browser.json('/api/notes')).token, backend.issued[1].accessToken)
  assert.deepEqual([backend.counts.refresh, backend.counts.reuse], [1, 0])
}

const refusesAndLogs = (message) => async (browser, server, backend) => {
  const response = await browser.login()
  assert.deepEqual([response.status, (await response.json()).code], [500, 'misconfigured'])
  assert.deepEqual(backend.requests, [])
  await server.waitForLog(message, 20_000)
}

const MISSING = new RegExp(`cannot find its binary for ${HERE}\\..*optional dependencies.*next-gatehouse-${HERE}`)

const platformsIn = (dir) => binariesIn(dir).map((file) => path.basename(file).split('.')[1])

function filesOf(dir, ...names) {
  return Object.fromEntries(names.map((name) => [name, fs.readFileSync(path.join(dir, name))]))
}

for (const [name, { add = ADD, lock, frozen, noOptional, ignoresLibc, lockLacksLibc }] of Object.entries(MANAGERS)) {
  describe(name, () => {
    let manager
    before(async () => (manager = await managerAt(registry, name)))

    function assertInstalledFor(platform, dir, { fromLock = false } = {}) {
      const system = platform.replace(/-(gnu|musl)$/, '')
      const getsBoth = ignoresLibc || (fromLock && lockLacksLibc)
      const expected = getsBoth ? PLATFORMS.filter((each) => each.startsWith(system)) : [platform]
      assert.deepEqual(platformsIn(dir).toSorted(), expected)
    }

    it('installs it by name, to log in, refresh and proxy a call', async () => {
      const dir = await manager(add)
      assertInstalledFor(HERE, dir)
      await serving(appIn(dir), mainJob)
      const machine = await newMachine(registry)
      const { stdout } = await machine(path.join(dir, 'node_modules', '.bin', 'gatehouse'), ['--version'])
      assert.equal(stdout.trim(), readJson('package.json').version)
    })

    it("installs each platform's binary from a lock file made on a Mac", async () => {
      const mac = await manager(add, { on: 'darwin-arm64' })
      assertInstalledFor('darwin-arm64', mac)
      // Copying node_modules is the mistake that a lock file avoids.
      await serving(appIn(mac), refusesAndLogs(new RegExp(`binary for ${HERE}, only for darwin-arm64`)))

      const files = filesOf(mac, 'package.json', lock)
      const here = await manager(frozen, { files })
      assertInstalledFor(HERE, here, { fromLock: true })
      await serving(appIn(here), mainJob)
      for (const on of PLATFORMS.filter((each) => ![HERE, 'darwin-arm64'].includes(each)))
        assertInstalledFor(on, await manager(frozen, { files, on }), { fromLock: true })
    })

    if (noOptional) {
      it('without optional dependencies, gives an app that refuses calls and names the missing package', async () => {
        await serving(appIn(await manager([...add, ...noOptional])), refusesAndLogs(MISSING))
      })
    }
  })
}

describe('a Next.js app', () => {
  let files, withNext
  before(async () => {
    const { 'package.json': manifest, ...sources } = await appFiles({ source: null })
    files = { ...sources, ...STANDALONE }
    withNext = await install({ 'package.json': manifest })
  })

  async function assertServesStandalone(name, args = MANAGERS[name].add ?? ADD) {
    // The registry has no Next, so the app finds it in the folder above.
    const project = path.join(scratch(), 'project')
    await run('cp', ['-al', withNext, project])
    const dir = path.join(project, 'app')
    const manager = await managerAt(registry, name)
    fs.renameSync(await manager(args), dir)
    // pnpm 12 writes this to let a new version in, and Next would not look above it.
    fs.rmSync(path.join(dir, 'pnpm-workspace.yaml'), { force: true })
    writeTree(dir, files)
    const app = appAt(dir)
    await app.build()
    const standalone = app.moveStandalone(project)
    await serving(standalone, journey)
    await serving(standalone, mainJob)
  }

  for (const name of ['npm 12', 'pnpm 12', 'Yarn 1', 'Yarn 4', 'Bun', 'Deno']) {
    it(`builds on what ${name} installed, and its standalone output serves elsewhere`, () =>
      assertServesStandalone(name))
  }

  it("does so in Bun's isolated layout", () => assertServesStandalone('Bun', [...ADD, '--linker=isolated']))
})

describe('a lock file that npm wrote from the node_modules of a Mac', () => {
  async function rewrittenBy(name) {
    const npm = await managerAt(registry, name)
    const dir = await npm(ADD, { on: 'darwin-arm64' })
    fs.rmSync(path.join(dir, 'package-lock.json'))
    await npm(['install'], { dir, files: filesOf(dir, 'package.json'), on: 'darwin-arm64' })
    return { npm, files: filesOf(dir, 'package.json', 'package-lock.json') }
  }

  it('lacks the other platforms under npm 10, until it is made again from nothing', async () => {
    const { npm, files } = await rewrittenBy('npm 10')
    await serving(appIn(await npm(['ci'], { files })), refusesAndLogs(MISSING))
    await serving(appIn(await npm(['install'], { files: { 'package.json': files['package.json'] } })), mainJob)
  })

  it('is whole under npm 12', async () => {
    const { npm, files } = await rewrittenBy('npm 12')
    await serving(appIn(await npm(['ci'], { files })), mainJob)
  })
})

it("Yarn's Plug'n'Play installs it, to log in, refresh and proxy a call", async () => {
  const yarn = await managerAt(registry, 'Yarn 4', PLUG_AND_PLAY)
  await serving(appIn(await yarn(ADD), '--require', './.pnp.cjs'), mainJob)
})

describe('Deno, with no node_modules', () => {
  async function seal(...permissions) {
    const source = `import { decryptCookie, encryptCookie } from 'npm:next-gatehouse'
      const keys = { secret: 'a secret of thirty-two characters', purpose: 'test' }
      Deno.writeTextFileSync('opened', decryptCookie(encryptCookie('text', keys), keys))`
    const deno = await managerAt(registry, 'Deno')
    const args = ['run', ANY_AGE, '--node-modules-dir=none', '--allow-read', '--allow-write', '--allow-env']
    const dir = await deno([...args, ...permissions, 'main.mjs'], { files: { 'main.mjs': source } })
    assert.equal(fs.existsSync(path.join(dir, 'node_modules')), false)
    return fs.readFileSync(path.join(dir, 'opened'), 'utf8')
  }

  it('loads the binary from its cache', async () => assert.equal(await seal('--allow-ffi'), 'text'))

  it('is told of the permission that it lacks', () => assert.rejects(seal(), /--allow-ffi.*needs that permission/))
})
