import assert from 'node:assert/strict'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { PASSWORD, startBackend } from '../support/index.mjs'
import { folder, gatehouse } from '../cli/run.mjs'

const manifest = (next, devDependencies) => JSON.stringify({ dependencies: { next }, devDependencies })

const SIGNS = {
  'netlify.toml': { 'package.json': manifest('16.1.0'), 'netlify.toml': '' },
  'a linked site': { 'package.json': manifest('15.5.4'), '.netlify/state.json': '{}' },
  "Netlify's plugin": { 'package.json': manifest('16.1.0', { '@netlify/plugin-nextjs': '5' }) },
}

for (const [sign, files] of Object.entries(SIGNS)) {
  test(`init writes the Edge middleware for an app with ${sign}`, async (t) => {
    const dir = folder(t, { ...files, 'app/page.js': '' })
    const { code, stdout } = await gatehouse(['init'], { cwd: dir })
    assert.equal(code, 0)
    // Only Next 15 builds with webpack unless it is told otherwise.
    assert.equal(/Warning: .*withGatehouse/.test(stdout), files['package.json'].includes('15.5'))
    const source = readFileSync(join(dir, 'middleware.js'), 'utf8')
    assert.match(source, /from 'next-gatehouse\/edge'/)
    assert.doesNotMatch(source, /runtime:/)
    assert.ok(!existsSync(join(dir, 'proxy.js')))
  })
}

const APP = { 'package.json': manifest('16.1.0'), 'app/page.js': '' }

test("a monorepo's netlify.toml counts if it names the app's folder, in the same repository", async (t) => {
  const app = Object.fromEntries(Object.entries(APP).map(([name, text]) => [`apps/web/${name}`, text]))
  for (const [settings, isEdge, more] of [
    ['base = "apps/web"', true],
    ["base='/apps/web/'\r", true],
    ['publish = "./apps/web/.next"', true],
    ['base = "apps/website"', false],
    ['# base = "apps/web"', false],
    ['base = "apps/web"', false, { 'apps/web/.git': '' }],
  ]) {
    const cwd = join(folder(t, { ...app, ...more, 'netlify.toml': `[build]\n  ${settings}\n` }), 'apps/web')
    assert.equal((await gatehouse(['init'], { cwd })).code, 0)
    assert.equal(existsSync(join(cwd, 'middleware.js')), isEdge, settings)
  }
})

test('init says to rename a proxy.js of your own, on Netlify alone', async (t) => {
  const said = async (files) =>
    (await gatehouse(['init'], { cwd: folder(t, { ...APP, 'proxy.js': '', ...files }) })).stdout
  assert.match(await said({ 'netlify.toml': '' }), /Then rename it middleware\.js/)
  assert.doesNotMatch(await said({}), /rename/)
})

test('init and doctor warn an app that moves to Edge of what stops its build or opens its pages', async (t) => {
  const backend = await startBackend()
  t.after(backend.close)
  const doctor = [
    'doctor',
    '--url',
    backend.url,
    '--login',
    '/auth/login',
    '--username',
    'demo',
    '--password',
    PASSWORD,
  ]
  const importing = (entry) => `import {\n  authMiddleware,\n} from "next-gatehouse${entry}"`
  const config = (options) => ({ 'lib/auth.js': `import { defineConfig } from 'next-gatehouse'\n${options}` })
  const [netlify, locales] = [{ 'netlify.toml': '' }, { 'app/[lang]/layout.js': '' }]
  const [onNode, onEdge] = [{ 'proxy.js': importing('') }, { 'middleware.js': importing('/edge') }]
  for (const [files, expected] of [
    [{ ...netlify, ...onNode }, ['rename it middleware.js']],
    [{ ...netlify, 'middleware.js': importing('') }, ['set no runtime']],
    [{ ...netlify, ...onEdge }, []],
    [{ ...locales, ...onNode, ...config('') }, []],
    [{ ...locales, ...onEdge, ...config('') }, ['leaves /en/admin open']],
    [{ ...locales, ...onEdge, ...config("i18n: { locales: ['en'] }") }, []],
  ]) {
    const cwd = folder(t, { ...APP, ...files })
    for (const args of [doctor, ['init']]) {
      const { code, stdout } = await gatehouse(args, { cwd })
      const found =
        stdout.replace(/\s+/g, ' ').match(/rename it middleware\.js|set no runtime|leaves \/en\/admin open/g) ?? []
      assert.deepEqual([code, found], [0, expected], `${args[0]}: ${Object.keys(files)}`)
    }
  }
})
