// What doctor reads in the app's folder: the .env files and the middleware.
import assert from 'node:assert/strict'
import { after, before, describe, test } from 'node:test'
import { getMiddlewareMatchers } from 'next/dist/build/analysis/get-page-static-info.js'
import { homeGap, matcherAround } from '../../dist/next/layout/matcher.js'
import { PASSWORD, startBackend } from '../support/index.mjs'
import { folder, gatehouse } from './run.mjs'

let backend
before(async () => (backend = await startBackend()))
after(() => backend.close())

const variables = () => `API_URL=${backend.url}\nGATEHOUSE_USERNAME=zoë\nGATEHOUSE_PASSWORD="${PASSWORD}"\n`

async function warningsIn(t, files, { env, args = [] } = {}) {
  const cwd = folder(t, files)
  const { code, stdout } = await gatehouse(['doctor', '--json', '--login', '/auth/login', ...args], { cwd, env })
  assert.equal(code, 0, stdout)
  return JSON.parse(stdout).warnings.join('\n')
}

const windows = () => variables().replaceAll('\n', '\r\n')
const utf16 = (text) => Buffer.from(text, 'utf16le')
const SAVED = {
  'CRLF and a byte-order mark': [() => `\uFEFF${windows()}`, /^$/],
  'export, spaces and comments': [
    () => `# local\n${variables().replace(/^(\w+)=(.*)/gm, 'export $1 = $2  # x')}`,
    /^$/,
  ],
  'UTF-16, as PowerShell writes it': [() => utf16(`\uFEFF${windows()}`), /UTF-16.*Next\.js cannot read/],
  'big-endian UTF-16': [() => utf16(`\uFEFF${windows()}`).swap16(), /UTF-16/],
  'UTF-16 with no mark': [() => utf16(windows()), /UTF-16/],
  'UTF-16 appended to UTF-8': [() => Buffer.concat([Buffer.from('OTHER=1\n'), utf16(windows())]), /UTF-16/],
  'a legacy code page': [() => Buffer.from(windows(), 'latin1'), /not UTF-8, so line 2/],
}

describe('the .env files', { concurrency: 2 }, () => {
  for (const [name, [content, warning]] of Object.entries(SAVED)) {
    test(`.env.local is read with ${name}`, async (t) => {
      assert.match(await warningsIn(t, { '.env.local': content() }), warning)
    })
  }

  test("the files rank and expand as in Next, below the shell's own variables", async (t) => {
    const files = {
      '.env.development.local': `PORT=${backend.port}`,
      '.env.local': 'PORT=1\nAPI_URL=http://127.0.0.1:${PORT}\nGATEHOUSE_PASSWORD=wrong',
      '.env.production': 'GATEHOUSE_USERNAME=production',
      '.env': 'API_URL=http://127.0.0.1:1\nGATEHOUSE_USERNAME=ranked',
    }
    await warningsIn(t, files, { env: { GATEHOUSE_PASSWORD: PASSWORD } })
    await warningsIn(t, { '.env.production': variables() }, { env: { NODE_ENV: 'production' } })
    assert.ok(backend.requests.some(({ fields }) => fields.username === 'ranked'))
  })

  test('a secret that the config needs and no file sets is flagged', async (t) => {
    const files = { '.env': variables(), 'lib/auth.ts': 'secret: process.env.AUTH_SECRET' }
    assert.match(await warningsIn(t, files), /AUTH_SECRET/)
    assert.equal(await warningsIn(t, { ...files, '.env.local': `AUTH_SECRET=${'x'.repeat(32)}` }), '')
  })
})

const MATCHERS = [
  '/:path*',
  '/api/:path+',
  '/(api|trpc)(.*)',
  '/:section(api|admin)/:rest*',
  '/((?!_next/static|favicon.ico).*)',
  '/((?!api|_next/static|.*\\.png$).*)',
  '/((?!api/|_next/|favicon.ico).*)',
  '/((?!_next|[^?]*\\.(?:html?|css)).*)',
  ['/', '/dashboard/:path*', '/apiary/:path*'],
  ['/account', '/api/:path*'],
  [{ source: '/((?!api).*)', missing: [{ type: 'header', key: '/:path*' }] }],
  [{ source: '/:path*', locale: false }],
]

describe('the middleware', { concurrency: 2 }, () => {
  const inApp = (t, files, ...args) => warningsIn(t, { '.env': variables(), ...files }, { args })
  const matching = (matcher) => `export const config = { matcher: ${JSON.stringify(matcher)} }`

  for (const matcher of MATCHERS) {
    test(`the matcher ${JSON.stringify(matcher)} is flagged just if Next runs it on the mount`, async (t) => {
      const covers = getMiddlewareMatchers(matcher, {}).some(({ regexp }) => RegExp(regexp).test('/api/upload'))
      assert.match(await inApp(t, { 'proxy.ts': matching(matcher) }), covers ? /proxy\.ts covers \/api.*10 MB/ : /^$/)
    })
  }

  test('a matcher that leaves pages out is flagged with the line to use, and that line is not', async (t) => {
    const old = { 'proxy.ts': matching(['/((?!api/|_next/|favicon.ico).*)']), 'app/page.tsx': '' }
    const [, advised] = /^[^\n]*leaves out.*Use matcher: \['\/', '(.*)'\]$/.exec(await inApp(t, old))
    const page = { 'src/app/(site)/[locale]/admin/page.tsx': '' }
    assert.match(await inApp(t, { ...page, 'proxy.ts': matching([advised]) }), /leaves out \/api\/, .*\[\.\.\.path\]/)
    const locales = { ...page, 'src/app/api/[...path]/route.ts': '' }
    assert.equal(await inApp(t, { ...locales, 'proxy.ts': matching([advised]) }), '')

    const dotless = { 'proxy.ts': matching('/((?!api/|_next/static/|.*\\..*).*)') }
    assert.match(await inApp(t, { ...dotless, ...locales }), /leaves out/)
    assert.equal(await inApp(t, { ...dotless, 'app/page.tsx': '' }), '')
  })

  test('only the line to use covers the home page behind a basePath or a locale, and the log tells of another', () => {
    const advised = JSON.parse(matcherAround('/api').replaceAll("'", '"'))
    for (const [home, config] of Object.entries({
      '/base': { basePath: '/base' },
      '/de': { i18n: { locales: ['de'] } },
    })) {
      const gapOf = (matcher) => homeGap(getMiddlewareMatchers(matcher, config), home)
      assert.match(gapOf(advised[1]), /leaves out the home page.*Add '\/'/)
      assert.deepEqual([gapOf(advised), gapOf('/dashboard')], [undefined, undefined])
    }
  })

  test('under a basePath, a matcher that seems to cover the home page is flagged just if Next skips it there', async (t) => {
    const pages = JSON.parse(matcherAround('/api').replaceAll("'", '"'))[1]
    const seen = []
    for (const matcher of [pages, ['/', pages], [pages, '/:page(about)?']]) {
      const built = getMiddlewareMatchers(matcher, { basePath: '/base' })
      const covers = built.some(({ regexp }) => RegExp(regexp).test('/base'))
      const files = { 'proxy.ts': matching(matcher), 'next.config.mjs': "export default { basePath: '/base' }" }
      assert.match(await inApp(t, files), covers ? /^$/ : /leaves out the home page at \/base,/, String(matcher))
      seen.push(covers)
    }
    assert.deepEqual(seen, [false, true, true])
  })

  test('a package.json that is not JSON is a warning, and the backend is still examined', async (t) => {
    assert.match(await inApp(t, { 'package.json': '{ "name": ' }), /package\.json is not valid JSON/)
  })

  test('no matcher covers everything, and one in a comment does not count', async (t) => {
    const source = "export const config = {\n  // matcher: ['/dashboard'],\n  runtime: 'nodejs',\n}"
    assert.match(await inApp(t, { 'src/middleware.js': source }), /src\/middleware\.js has no matcher/)
  })

  test('the mount comes from the config or from --mount', async (t) => {
    const files = { 'proxy.ts': matching('/((?!api/).*)') }
    assert.match(await inApp(t, { ...files, 'lib/auth.ts': "proxy: { mount: '/bff' }" }), /covers \/bff/)
    assert.match(await inApp(t, files, '--mount', 'gateway/'), /covers \/gateway\./)
  })
})
