// The release's own script, with the real npm, against a registry on loopback.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import path from 'node:path'
import { describe, it } from 'node:test'
import { PLATFORMS } from '../../dist/native/load-platform.js'
import { readJson } from '../../scripts/lib/build.mjs'
import { binaryName, releaseBinary } from '../../scripts/lib/platforms.mjs'
import { ROOT, run } from '../../scripts/lib/run.mjs'
import { scratch } from '../install/project.mjs'
import { listen } from '../support/servers.mjs'
import { until } from '../support/wait.mjs'
import { copyCheckout, packCopy, publish, TARBALLS } from './checkout.mjs'
import { newMachine } from './machine.mjs'
import { startRegistry } from './registry.mjs'

const { version } = readJson('package.json')
const MAIN = 'next-gatehouse'
const PACKAGES = PLATFORMS.map((platform) => `${MAIN}-${platform}`)

async function emptyRegistry(t, options) {
  const registry = await startRegistry()
  t.after(registry.close)
  return { registry, machine: await newMachine(registry, options) }
}

async function unpacked(name) {
  const dir = scratch()
  await run('tar', ['-xzf', path.join(TARBALLS, `${name}-${version}.tgz`), '-C', dir, '--strip-components=1'])
  return dir
}

/** A whole release of a changed copy, with a few bytes for each binary. */
async function smallRelease(machine, change) {
  const dir = copyCheckout()
  await change?.(dir)
  return { dir, folder: await packCopy(machine, dir) }
}

describe('the tarballs', () => {
  it('give each platform its own binary, and nothing to run on install', async () => {
    for (const platform of PLATFORMS) {
      const dir = await unpacked(`${MAIN}-${platform}`)
      const files = ['LICENSE', 'THIRD-PARTY-LICENSES.txt', binaryName(platform), 'package.json']
      assert.deepEqual(fs.readdirSync(dir).toSorted(), files)
      assert.ok(fs.readFileSync(path.join(dir, binaryName(platform))).equals(fs.readFileSync(releaseBinary(platform))))
      assert.equal(readJson(dir, 'package.json').scripts, undefined)
    }
  })

  it('put the changelog and all of dist/ in the main package, and no binary or script', async () => {
    const dir = await unpacked(MAIN)
    const top = ['CHANGELOG.md', 'LICENSE', 'README.md', 'dist', 'index.d.ts', 'package.json']
    assert.deepEqual(fs.readdirSync(dir).toSorted(), top)
    const filesOf = (root) => fs.readdirSync(path.join(root, 'dist'), { recursive: true }).toSorted()
    assert.deepEqual(
      filesOf(dir),
      // tsc leaves these two, and nothing names them.
      filesOf(ROOT).filter((file) => !['.tsbuildinfo', 'index.d.mts'].includes(file)),
    )
    const { scripts, dependencies, optionalDependencies } = readJson(dir, 'package.json')
    assert.deepEqual([scripts, dependencies], [undefined, undefined])
    assert.deepEqual(optionalDependencies, Object.fromEntries(PACKAGES.map((name) => [name, version])))
  })
})

describe('publishing', () => {
  it('needs no stored token in a workflow, and a second run finishes one that stopped halfway', async (t) => {
    const { registry, machine } = await emptyRegistry(t)
    const fromWorkflow = () => publish(machine, { env: registry.workflow })

    registry.untrusted.add(PACKAGES[3])
    await assert.rejects(fromWorkflow(), new RegExp(`did not publish ${PACKAGES[3]}@.*exists and trusts it`))
    assert.deepEqual(registry.published, PACKAGES.slice(0, 3))

    registry.untrusted.clear()
    registry.takenForSpam.add(PACKAGES[3])
    await assert.rejects(fromWorkflow(), new RegExp(`refuses the name of ${PACKAGES[3]}@.*its support`))

    registry.takenForSpam.clear()
    await fromWorkflow()
    assert.deepEqual(registry.published, [...PACKAGES, MAIN])
    assert.deepEqual((await registry.packument(MAIN))['dist-tags'], { latest: version })

    await fromWorkflow()
    assert.equal(registry.published.length, PACKAGES.length + 1)
  })

  it('holds the main package back while a platform package is in the scan, also in a second run', async (t) => {
    const { registry, machine } = await emptyRegistry(t, { npm: 'npm 12' })
    const { dir, folder } = await smallRelease(machine)
    registry.inScan.add(PACKAGES[0])
    const impatient = `import { publishRelease } from './scripts/lib/publish.mjs'
      await publishRelease(process.argv[1], { patience: 0 })`
    await assert.rejects(
      machine('node', ['--input-type=module', '--eval', impatient, folder], { cwd: dir, env: registry.login }),
      new RegExp(`took ${PACKAGES[0]}@\\S+ but does not serve it yet`),
    )

    registry.hiddenReads.length = 0
    let hasEnded = false
    const second = publish(machine, { dir, folder, env: registry.login }).finally(() => (hasEnded = true))
    // One read to see what is missing, one by npm itself, and two while it waits.
    await Promise.race([second, until(() => hasEnded || registry.hiddenReads.length >= 4, { timeout: 300_000 })])
    assert.deepEqual(registry.published, PACKAGES)
    registry.inScan.clear()
    await second
    assert.deepEqual(registry.published, [...PACKAGES, MAIN])
  })

  it('sends nothing when a tarball is missing, npm is too old, or the version has other contents', async (t) => {
    const { registry, machine } = await emptyRegistry(t)
    const env = registry.login
    const { folder } = await smallRelease(machine)
    const tarball = path.join(folder, `${PACKAGES.at(-1)}-${version}.tgz`)
    await machine('npm', ['publish', tarball], { env })
    await assert.rejects(publish(machine, { env }), new RegExp(`has ${PACKAGES.at(-1)}@\\S+ with other contents`))

    const old = await newMachine(registry, { npm: 'npm 10' })
    await assert.rejects(publish(old, { folder, env }), /needs npm 11\.5\.1 or later, and this is 10\./)
    await assert.rejects(publish(machine, { folder, env, flags: ['--dry-run'] }), /Usage/)
    fs.rmSync(tarball)
    await assert.rejects(publish(machine, { folder, env }), /\.tgz is missing/)
    assert.deepEqual(registry.published, [PACKAGES.at(-1)])
  })

  it('tags a prerelease "next", and names the repository that provenance is checked against', async (t) => {
    const { registry, machine } = await emptyRegistry(t)
    const candidate = `${version.split('-')[0]}-rc.99`
    const dir = copyCheckout()
    await machine('node', ['scripts/release.mjs', 'version', candidate], { cwd: dir })
    const folder = await packCopy(machine, dir, { GITHUB_SERVER_URL: 'https://git.test', GITHUB_REPOSITORY: 'a/b' })
    await publish(machine, { dir, folder, env: registry.login })
    for (const name of [...PACKAGES, MAIN]) {
      const { 'dist-tags': tags, versions } = await registry.packument(name)
      assert.deepEqual([tags.next, versions[candidate].repository.url], [candidate, 'git+https://git.test/a/b.git'])
    }
  })
})

describe('a patch to an older line', () => {
  it('takes a tag of its own, and leaves "latest" to the newer line', async (t) => {
    const { registry, machine } = await emptyRegistry(t, { npm: 'npm 12' })
    for (const each of ['10.0.0', '9.1.1']) {
      const { dir, folder } = await smallRelease(machine, async (cwd) => {
        await machine('node', ['scripts/release.mjs', 'version', each], { cwd })
        fs.appendFileSync(path.join(cwd, 'CHANGELOG.md'), `\n## ${each}\n`)
      })
      await publish(machine, { dir, folder, env: registry.login })
    }
    for (const name of [...PACKAGES, MAIN])
      assert.deepEqual((await registry.packument(name))['dist-tags'], { latest: '10.0.0', 'latest-9.1': '9.1.1' })
  })
})

describe('the rehearsal', () => {
  it('publishes to its own registry, whatever the environment or a manifest names', async (t) => {
    const calls = []
    const other = await listen((req, res) => res.writeHead(calls.push(req.url) && 404).end())
    t.after(other.close)
    process.env.NPM_CONFIG_REGISTRY = other.url
    process.env.NODE_AUTH_TOKEN = 'a token of the user'
    t.after(() => ['NPM_CONFIG_REGISTRY', 'NODE_AUTH_TOKEN'].forEach((name) => delete process.env[name]))

    const { registry, machine } = await emptyRegistry(t)
    assert.doesNotMatch((await machine('env', [])).stdout, /NPM_CONFIG_REGISTRY|TOKEN/)
    const { dir, folder } = await smallRelease(machine, (copy) => {
      const manifest = { ...readJson('package.json'), publishConfig: { registry: other.url } }
      fs.writeFileSync(path.join(copy, 'package.json'), JSON.stringify(manifest, null, 2))
    })
    await publish(machine, { dir, folder, env: registry.login })
    assert.deepEqual([registry.published, calls], [[...PACKAGES, MAIN], []])
  })
})
