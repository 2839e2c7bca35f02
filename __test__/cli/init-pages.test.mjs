// What `init` finds out, and where its pages go. `npm run test:first-run` builds and uses them.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, test } from 'node:test'
import { parseEnv } from 'node:util'
import { transform } from 'esbuild'
import { startSimpleJwt } from '../backends/real/index.mjs'
import { json, listen, PASSWORD, startBackend } from '../support/index.mjs'
import { readTree } from '../support/next-app.mjs'
import { BIN, folder, gatehouse, inTerminal, MANIFEST, ROOT } from './run.mjs'

const manifest = (next) => ({ 'package.json': JSON.stringify({ dependencies: { next } }) })
const APP = { ...manifest('16.4.0'), 'tsconfig.json': '{}', 'app/layout.tsx': '' }
const LOCALISED = { ...manifest('16'), 'tsconfig.json': '{}', 'app/[locale]/layout.tsx': '' }
const CACHED = { 'next.config.ts': 'export default { cacheComponents: true }' }
const FORM = 'components/gatehouse/login-form.tsx'
const BUTTON = 'components/gatehouse/logout-button.tsx'
const [ENTER, DOWN, CTRL_C] = ['\r', '\x1B[B', '\x03']

function newFiles(dir, before) {
  const entries = Object.entries(readTree(dir)).filter(([path]) => !(path in before))
  return Object.fromEntries(entries.map(([path, content]) => [path, String(content)]))
}

async function init(t, files, ...args) {
  const cwd = folder(t, files)
  const result = await gatehouse(['init', ...args], { cwd })
  return { ...result, written: newFiles(cwd, files) }
}

async function ask(t, answers, args = []) {
  const cwd = folder(t, APP)
  const result = await inTerminal([process.execPath, BIN, 'init', ...args], answers, { cwd })
  assert.deepEqual(result.unasked, [], result.screen)
  return { ...result, written: newFiles(cwd, APP) }
}

async function started(t, start) {
  const backend = await start()
  t.after(() => backend.close())
  return backend
}

/** A session cookie and no token, at paths that are not the defaults. */
function cookieBackend(t) {
  const answer = (req, res) => {
    if (req.url === '/login') res.setHeader('set-cookie', 'session=an-opaque-session-value; HttpOnly')
    json(res, {}, ['/login', '/logout'].includes(req.url) ? 200 : 404)
  }
  return started(t, () => listen(answer))
}

const PAGES = {
  'the App Router': [APP, ['app/dashboard/page.tsx', 'app/login/page.tsx', FORM, BUTTON]],
  'the Pages Router, JavaScript and src/': [
    { ...manifest('15.5.4'), 'src/pages/index.js': '' },
    [FORM, BUTTON, 'pages/dashboard.tsx', 'pages/login.tsx'].map((path) => `src/${path.replace('.tsx', '.jsx')}`),
  ],
  'a root layout in a route group': [
    { ...manifest('16'), 'tsconfig.json': '{}', 'app/(site)/layout.tsx': '' },
    ['app/(site)/dashboard/page.tsx', 'app/(site)/login/page.tsx', FORM, BUTTON],
  ],
  'a root layout below [locale]': [
    LOCALISED,
    ['app/[locale]/dashboard/page.tsx', 'app/[locale]/login/page.tsx', FORM, BUTTON],
  ],
  'a layout at the top and one below [lang], with a login page': [
    { ...APP, 'app/(site)/[lang]/layout.tsx': '', 'app/(site)/[lang]/(auth)/login/page.tsx': '' },
    ['app/(site)/[lang]/dashboard/page.tsx', BUTTON],
  ],
  'a root layout below [tenant]': [{ ...manifest('16'), 'app/[tenant]/layout.js': '' }, []],
  'pages of its own in a route group and in the other router': [
    { ...APP, 'app/(auth)/login/page.jsx': '', 'pages/dashboard/index.js': '' },
    [BUTTON],
  ],
  'a config that has its login page elsewhere': [
    { ...APP, 'lib/auth.ts': "import 'next-gatehouse'\nexport const auth = { routes: { loginPath: '/enter' } }" },
    ['app/dashboard/page.tsx', BUTTON],
  ],
  'cacheComponents before Next 16.3': [
    { ...APP, ...CACHED, ...manifest('16.1.0') },
    [...['dashboard', 'login'].flatMap((name) => [`app/${name}/loading.tsx`, `app/${name}/page.tsx`]), FORM, BUTTON],
  ],
  '--issuer': [APP, ['app/dashboard/page.tsx', BUTTON], '--issuer', 'https://login.invalid'],
  '--no-pages': [APP, [], '--no-pages'],
}

describe('the pages of gatehouse init', { concurrency: 2 }, () => {
  for (const [name, [files, expected, ...args]] of Object.entries(PAGES)) {
    test(`the right ones are written, with imports that exist, for ${name}`, async (t) => {
      const { code, written } = await init(t, files, ...args)
      const pages = Object.keys(written).filter((path) => /\.[jt]sx$/.test(path))
      assert.deepEqual([code, pages], [0, expected])
      const modules = Object.keys({ ...files, ...written }).map((path) => path.replace(/\.\w+$/, ''))
      for (const path of pages) {
        await transform(written[path], { loader: path.slice(-3) })
        for (const [, target] of written[path].matchAll(/from '(\..*)'/g)) {
          assert.ok(modules.includes(join(path, '..', target)), `${path} imports ${target}`)
        }
      }
    })
  }

  test("an app's languages come from --locales, its settings or its translations, or are asked for", async (t) => {
    const routing = { 'i18n/routing.ts': `export const routing = defineRouting({ locales: ["fr", "pt-BR"] })` }
    const translations = { 'messages/de.json': '{}', 'messages/en.json': '{}', 'messages/index.ts': '' }
    for (const [files, args, expected] of [
      [routing, ['--locales', 'nl, sv'], "'nl', 'sv'"],
      [{ ...routing, ...translations }, [], "'fr', 'pt-BR'"],
      [translations, [], "'de', 'en'"],
      [{}, [], "'en'"],
    ]) {
      const { written, stdout } = await init(t, { ...LOCALISED, ...files }, ...args)
      assert.ok(written['lib/auth.ts'].includes(`i18n: { locales: [${expected}] }`), written['lib/auth.ts'])
      assert.equal(stdout.includes('languages were not found'), expected === "'en'")
    }
    const { code, written } = await init(t, LOCALISED, '--locales', "en,'")
    assert.deepEqual([code, written], [2, {}])
  })

  test('a shell reads the printed doctor command as the words that were given', async (t) => {
    const [issuer, prefix] = ["https://login.invalid/a(b)&c;'d'$e", '/my api']
    for (const [args, more] of [
      [['--issuer', issuer], []],
      [
        ['--preset', 'djoser', '--prefix', prefix, '--mode', 'jwt'],
        ['--username', 'YOUR_TEST_ACCOUNT'],
      ],
    ]) {
      const [, words] = (await init(t, APP, ...args)).stdout.match(/`npx gatehouse doctor (.*?)`/)
      const read = execFileSync('sh', ['-c', `printf '%s\\n' ${words}`], { encoding: 'utf8' })
      assert.deepEqual(read.trimEnd().split('\n'), [...args, ...more])
    }
  })

  test('a second run lists the form as kept, and asks for nothing that is done', async (t) => {
    const { written } = await init(t, APP, '--preset', 'simpleJwt')
    const { stdout } = await init(t, { ...APP, ...written })
    assert.ok(stdout.includes(`kept     ${FORM}`), stdout)
    assert.doesNotMatch(stdout, /doctor|Have your login page/)
  })

  test('--mode reaches the preset', async (t) => {
    const { written } = await init(t, APP, '--preset', 'djoser', '--mode', 'jwt')
    assert.match(written['lib/auth.ts'], /presets\.djoser\(\{ mode: 'jwt' \}\)/)
  })

  test('they follow next.config, but not what is commented out there', async (t) => {
    const settings = "cacheComponents: true, basePath: '/shop'"
    for (const comment of ['', '// ']) {
      const { written } = await init(t, { ...APP, 'next.config.ts': `export default {\n  ${comment}${settings}\n}` })
      assert.equal(written['app/login/page.tsx'].includes('instant = false'), !comment)
      assert.equal(written[BUTTON].includes('"/shop/api/auth/logout"'), !comment)
    }
  })
})

describe('gatehouse init and the backend', { concurrency: 2 }, () => {
  test("Django's contract is found with an account, and guessed without one", async (t) => {
    const { url, account } = await started(t, startSimpleJwt)
    for (const args of [['--username', account.username, '--password', account.password], []]) {
      const { code, stdout, written } = await init(t, APP, '--url', url, ...args)
      assert.equal(code, 0)
      assert.match(written['lib/auth.ts'], /presets\.simpleJwt\(\)/)
      assert.match(written[FORM], /name: 'username'/)
      assert.equal(stdout.includes('gatehouse doctor'), args.length === 0)
      assert.ok(!JSON.stringify([stdout, written]).includes(account.password))
    }
  })

  test('the --backend file that it advises works as it stands, and what was not found is said', async (t) => {
    const account = ['--url', (await cookieBackend(t)).url, '--username', 'demo', '--password', PASSWORD]
    const [block] = (await init(t, APP, ...account)).stderr.match(/{".*}/)
    const { code, stdout, written } = await init(t, { ...APP, 'b.json': block }, ...account, '--backend', 'b.json')
    assert.equal(code, 0)
    assert.match(written['lib/auth.ts'], /logout: '\/logout'/)
    assert.match(stdout, /me +absent[^]*logout +ok[^]*No route that returns the user.*backend\.me/)
  })

  test('nothing is written if the account cannot log in', async (t) => {
    const { url } = await started(t, startBackend)
    const { code, stderr, written } = await init(t, APP, '--url', url, '--username', 'demo', '--password', 'wrong')
    assert.deepEqual([code, written], [1, {}])
    assert.match(stderr, /nothing was written[^]*login +failed/)
  })

  test("a further field goes into the form, and a header's value into .env.local alone", async (t) => {
    const { url } = await started(t, startBackend)
    const account = ['--username', 'demo', '--password', PASSWORD, '--field', 'tenantId=north']
    const { written } = await init(t, APP, '--url', url, ...account, '--header', 'x-key: one#two')
    assert.match(written[FORM], /name: 'tenantId', label: 'Tenant id'/)
    assert.match(written['lib/auth.ts'], /process\.env\.BACKEND_X_KEY/)
    assert.equal(parseEnv(written['.env.local']).BACKEND_X_KEY, 'one#two')
  })
})

describe('gatehouse init in a terminal', { concurrency: 2 }, () => {
  test('it asks again after a bad URL and a wrong password, and never shows a password', async (t) => {
    const { url } = await started(t, startBackend)
    const account = (password) => [
      ['Its username', `demo${ENTER}`],
      ['Its password', password + ENTER],
    ]
    const { code, screen, written } = await ask(t, [
      ["backend's URL", `nope${ENTER}`],
      ['must be like', '\x7F'.repeat(4) + url + ENTER],
      ['How do users log in?', ENTER],
      ...account('not-this-one'),
      ['What now?', DOWN + ENTER],
      ["backend's URL", ENTER],
      ['How do users log in?', ENTER],
      ...account('nor-this-one'),
      ['What now?', ENTER],
      ...account(PASSWORD),
    ])
    assert.equal(code, 0)
    assert.equal(parseEnv(written['.env.local']).API_URL, url)
    assert.match(screen, /login +failed[^]*Logged in at/)
    assert.ok(!screen.includes('not-this-one') && !screen.includes(PASSWORD))
  })

  test('after a failed try it takes the cookie that it saw, or writes the files anyway', async (t) => {
    const { url } = await cookieBackend(t)
    const answers = (keys) => [
      ["backend's URL", url + ENTER],
      ['How do users log in?', ENTER],
      ['Its username', `demo${ENTER}`],
      ['Its password', PASSWORD + ENTER],
      ['What now?', keys + ENTER],
    ]
    const taken = await ask(t, answers(''))
    assert.match(taken.screen, /logout +ok/)
    assert.match(taken.written['lib/auth.ts'], /accessToken: 'cookie\.session'/)
    const anyway = await ask(t, answers(DOWN.repeat(3)))
    assert.match(anyway.written['lib/auth.ts'], /login: '\/login'/)
    assert.match(anyway.screen, /gatehouse doctor --username/)
  })

  test('with no account it offers the preset that the login path suggests', async (t) => {
    const { url } = await started(t, startSimpleJwt)
    const { written } = await ask(t, [
      ["backend's URL", url + ENTER],
      ['How do users log in?', DOWN + ENTER],
      ['Which preset', ENTER],
      ['Which login field', ENTER],
    ])
    assert.match(written['lib/auth.ts'], /presets\.simpleJwt\(\)/)
    assert.match(written[FORM], /name: 'username'/)
  })

  test('it takes an OpenID provider', async (t) => {
    const { written } = await ask(t, [
      ["backend's URL", ENTER],
      ['How do users log in?', DOWN + DOWN + ENTER],
      ['issuer URL', `https://login.invalid${ENTER}`],
    ])
    assert.match(written['lib/auth.ts'], /issuer: 'https:\/\/login\.invalid'/)
  })

  test('Ctrl+C writes nothing', async (t) => {
    const { code, written } = await ask(t, [["backend's URL", CTRL_C]])
    assert.deepEqual([code, written], [130, {}])
  })

  test('an option means that nothing is asked', async (t) => {
    for (const args of [['--yes'], ['--preset', 'simpleJwt']]) assert.equal((await ask(t, [], args)).code, 0)
  })

  test('the prompt library ships with its licence, and is no dependency', () => {
    const bundle = readFileSync(join(ROOT, 'dist/cli/vendor/clack.js'), 'utf8')
    assert.match(bundle, /\/\*! @clack\/prompts [^*]+Copyright[^*]+Permission is hereby granted/)
    assert.equal(MANIFEST.dependencies, undefined)
  })
})
