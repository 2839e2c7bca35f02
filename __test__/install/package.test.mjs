import assert from 'node:assert/strict'
import fs from 'node:fs'
import { createRequire } from 'node:module'
import path from 'node:path'
import { before, describe, it } from 'node:test'
import { withGatehouse } from 'next-gatehouse/config'
import { currentPlatform, PLATFORMS } from '../../dist/native/load-platform.js'
import { readJson } from '../../scripts/lib/build.mjs'
import { binaryName, TARGETS } from '../../scripts/lib/platforms.mjs'
import { packRelease } from '../../scripts/lib/release.mjs'
import { ROOT, run } from '../../scripts/lib/run.mjs'
import { assertWorksInPlainNode } from './checks.mjs'
import { binariesIn, install, packed, scratch } from './project.mjs'

const require = createRequire(import.meta.url)
const platform = currentPlatform()

/** Runs a module in a project, and parses what it prints. */
async function evaluate(dir, source, ...flags) {
  const { stdout } = await run(process.execPath, [...flags, '--input-type=module', '--eval', source], { cwd: dir })
  return JSON.parse(stdout)
}

function assertHasCrateLicences(dir, name) {
  const text = fs.readFileSync(path.join(dir, 'node_modules', name, 'THIRD-PARTY-LICENSES.txt'), 'utf8')
  // A crate that we name, one that another brings, and a C library. Test crates and macros are not in the binary.
  for (const part of [
    /^hyper \d/m,
    /^cssparser .*MPL-2\.0/m,
    /^Mozilla Public License/m,
    /BSD License\s+For Zstandard/,
  ])
    assert.match(text, part)
  assert.doesNotMatch(text, /^(proptest|serde_derive|gatehouse) \d/m)
}

describe('the tarball alone, in plain Node', () => {
  let dir
  before(async () => {
    dir = await install({
      'package.json': JSON.stringify({ dependencies: { 'next-gatehouse': `file:${await packed()}` } }),
    })
  })

  it('brings no other package with it', () => {
    assert.deepEqual(Object.keys(readJson(dir, 'package-lock.json').packages), ['', 'node_modules/next-gatehouse'])
  })

  it('has the licences of what its binary holds', () => assertHasCrateLicences(dir, 'next-gatehouse'))

  it('proxies a call and reads the session with no Next installed', () => assertWorksInPlainNode(dir))

  it('gives import and require the same exports, and loads no binary until first use', async () => {
    const { missing, loaded } = await evaluate(
      dir,
      `const require = process.getBuiltinModule('module').createRequire(process.cwd() + '/')
      const missing = []
      for (const entry of ['', '/node', '/client', '/config', '/testing']) {
        const imported = await import('next-gatehouse' + entry)
        for (const [name, value] of Object.entries(require('next-gatehouse' + entry))) {
          if (imported[name] !== value) missing.push(name)
        }
      }
      console.log(JSON.stringify({ missing, loaded: Object.keys(require.cache).filter((file) => file.endsWith('.node')) }))`,
    )
    assert.deepEqual({ missing, loaded }, { missing: [], loaded: [] })
  })

  it('runs its command', async () => {
    const { stdout } = await run(path.join(dir, 'node_modules', '.bin', 'gatehouse'), ['secret'], { cwd: dir })
    assert.match(stdout, /^\S{32,}\n$/)
  })

  /** The error of a first use, in a copy of the project whose binary `spoil` has had. */
  async function loadError(spoil, before = '', ...flags) {
    const copy = scratch()
    fs.cpSync(dir, copy, { recursive: true })
    spoil(path.join(copy, 'node_modules', 'next-gatehouse', binaryName(platform)))
    const error = await evaluate(
      copy,
      `import { GatehouseError, parseExpiry } from 'next-gatehouse'
      ${before}
      try { parseExpiry('1m') } catch (error) {
        console.log(JSON.stringify({ ours: error instanceof GatehouseError, code: error.code, message: error.message }))
      }`,
      ...flags,
    )
    assert.deepEqual([error.ours, error.code], [true, 'misconfigured'])
    return error.message
  }

  it('says how to get a missing binary', async () => {
    assert.match(
      await loadError(fs.rmSync),
      new RegExp(`withGatehouse.*optional dependencies.*next-gatehouse-${platform}`),
    )
  })

  it('says when the binary is for another C library', async () => {
    const other = platform === 'linux-x64-musl' ? 'linux-x64-gnu' : 'linux-x64-musl'
    const message = await loadError((file) => fs.renameSync(file, path.join(path.dirname(file), binaryName(other))))
    assert.match(message, new RegExp(`binary for ${platform}, only for ${other}.*C library`))
  })

  it('says when the binary does not load', async () => {
    assert.match(await loadError((file) => fs.writeFileSync(file, 'text')), /could not load .*\.node.*Install again/s)
  })

  it('says when the binary is cut short, which would otherwise end the process', async () => {
    for (const share of [0.01, 0.5, 0.99999]) {
      const cut = (file) => fs.truncateSync(file, Math.floor(fs.statSync(file).size * share))
      assert.match(await loadError(cut), /could not load .*cut short.*deleting node_modules/)
    }
  })

  it('says when Node may load no addon', async () => {
    assert.match(await loadError(() => {}, '', '--no-addons'), /disabled\. Start Node\.js with --allow-addons/)
  })

  it("keeps the server's paths from a visitor, and logs them", async () => {
    const copy = scratch()
    fs.cpSync(dir, copy, { recursive: true })
    fs.writeFileSync(path.join(copy, 'node_modules', 'next-gatehouse', binaryName(platform)), '')
    const { answers, lines } = await evaluate(
      copy,
      `import { authMiddleware, createProxyHandler } from 'next-gatehouse'
      const [auth, answers, lines] = [{ baseUrl: 'http://127.0.0.1:1', secret: 'x'.repeat(32) }, [], []]
      console.error = (line) => lines.push(line)
      for (const handler of [createProxyHandler(auth).GET, authMiddleware(auth)]) {
        for (const accept of ['text/html', 'application/json']) {
          const response = await handler(new Request('http://localhost/api/notes', { headers: { accept } }))
          answers.push([response.status, await response.text()])
        }
      }
      console.log(JSON.stringify({ answers, lines }))`,
    )
    for (const [status, text] of answers)
      assert.deepEqual([status, /log has the cause/.test(text), text.includes(copy)], [500, true, false])
    assert.equal(lines.filter((line) => line.includes(`could not load ${copy}`)).length, 4)
  })

  it('says when the binary is of another version', async () => {
    const { version } = readJson('package.json')
    const other = version.replace(/^\d/, '9')
    const restamp = (file) =>
      fs.writeFileSync(
        file,
        fs.readFileSync(file, 'latin1').replace(`binary (${version})`, `binary (${other})`),
        'latin1',
      )
    assert.ok((await loadError(restamp)).includes(`${version} found the binary of ${other}, at /`))
  })

  it('says when the platform has no prebuilt binary', async () => {
    const message = await loadError(() => {}, "Object.defineProperty(process, 'arch', { value: 's390x' })")
    assert.match(message, /s390x.*none is prebuilt.*Rust/)
  })

  it('points Windows on ARM to Node for x64', async () => {
    const before = "Object.defineProperties(process, { platform: { value: 'win32' }, arch: { value: 'arm64' } })"
    assert.match(await loadError(() => {}, before), /windows-arm64.*Node\.js for x64/)
  })

  it('says when Node is too old', async () => {
    assert.match(await loadError(() => {}, 'delete process.getBuiltinModule'), /Node\.js 20\.17/)
  })
})

describe('the Edge entry', () => {
  const edge = require('../../dist/stubs/edge.js')
  const HARMLESS = ['BackendError', 'GatehouseError', 'defineConfig', 'enableFastPath', 'presets', 'safeReturnTo']

  it('has every export of the server entries', () => {
    const names = Object.keys({ ...require('next-gatehouse'), ...require('next-gatehouse/node') })
    assert.deepEqual(Object.keys(edge).toSorted(), names.toSorted())
  })

  it('lets a configuration be written, and refuses all else', () => {
    assert.equal(edge.enableFastPath(edge.defineConfig({ backend: edge.presets.simpleJwt() })), undefined)
    for (const name of Object.keys(edge).filter((each) => !HARMLESS.includes(each))) {
      assert.throws(edge[name], { code: 'misconfigured', message: /Edge runtime/ })
    }
  })
})

describe('withGatehouse', () => {
  const own = { basePath: '/shop', env: { A: 'a' }, outputFileTracingIncludes: { '/**': ['data'], '/x': ['x'] } }
  const binary = path.relative(process.cwd(), path.join(ROOT, binaryName(platform)))

  it("adds the binary to the traced files and keeps the app's own settings", () => {
    const config = withGatehouse(own)
    assert.deepEqual(config.outputFileTracingIncludes, { '/**': ['data', binary], '/x': ['x'] })
    assert.deepEqual([config.basePath, config.env.A], ['/shop', 'a'])
  })

  it('wraps a function, and needs no argument', async () => {
    assert.deepEqual(await withGatehouse(async (phase) => ({ ...own, phase }))('build'), {
      ...withGatehouse(own),
      phase: 'build',
    })
    assert.deepEqual(withGatehouse().outputFileTracingIncludes, { '/**': [binary] })
  })
})

describe('a release', () => {
  it('names the same platforms in the loader, the tracing hints, npm/, the build and the workflow', () => {
    const mentioned = (file, pattern) =>
      [...fs.readFileSync(path.join(ROOT, file), 'utf8').matchAll(pattern)].map((match) => match[1])
    for (const platforms of [
      Object.keys(TARGETS),
      fs.readdirSync(path.join(ROOT, 'npm')),
      mentioned('js/native/load-trace.ts', /next-gatehouse-([\w-]+)\/gatehouse\.\1\.node/g),
      mentioned('.github/workflows/release.yml', /platform: ([\w-]+)/g),
    ]) {
      assert.deepEqual(platforms.toSorted(), PLATFORMS)
    }
  })

  it('has npm pick the one platform package that fits, and the loader find it', async () => {
    const other = PLATFORMS.find((each) => !each.startsWith(process.platform))
    const tarballs = await packRelease({ [platform]: binaryName(platform), [other]: 'LICENSE' }, scratch())
    const { 'next-gatehouse': main, ...platforms } = tarballs
    const overrides = Object.fromEntries(Object.entries(platforms).map(([name, file]) => [name, `file:${file}`]))
    const dir = await install({
      'package.json': JSON.stringify({ dependencies: { 'next-gatehouse': `file:${main}` }, overrides }),
    })
    assert.deepEqual(binariesIn(dir), [
      path.join(dir, 'node_modules', `next-gatehouse-${platform}`, binaryName(platform)),
    ])
    assertHasCrateLicences(dir, `next-gatehouse-${platform}`)
    await assertWorksInPlainNode(dir)
  })
})
