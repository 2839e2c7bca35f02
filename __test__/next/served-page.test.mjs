// On a real build, what `routes` judges is the page that Next serves. SEED and SPELLINGS try other and more addresses.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { before, test } from 'node:test'
import { createBrowser } from '../support/index.mjs'
import { localesApp, PAGE, redirected, serve, signIn, signInExpired } from './apps.mjs'
import { ask, spellings } from './spellings.mjs'

const SEED = Number(process.env.SEED ?? 1)
const COUNT = Number(process.env.SPELLINGS ?? 150)
const i18n = { locales: ['en', 'de'], defaultLocale: 'en' }
const SELF_GUARDED = ['/reports', '/feed/(..)reports', '/export', '/ledger']
const PAGES = ['/admin', '/admin', '/admin/7', '/vault/a/b', ...SELF_GUARDED]
const RULED = ['/admin', '/vault', '/reports', '/export', '/ledger']
const roles = Object.fromEntries(RULED.map((path) => [path, ['admin']]))
const NEIGHBOURS = ['/en', '/en/about', '/de/teams/admin', '/en/administer', '/users/admin', '/notes/admin.txt']

let app, buildId
before(async () => {
  app = await localesApp()
  buildId = readFileSync(join(app.dir, '.next/BUILD_ID'), 'utf8')
})

// Bound to 127.0.0.1, Next takes a rewrite to its own origin for one to another server.
async function start(t, config, middleware = '') {
  const site = await serve(app, { config, env: { MIDDLEWARE: middleware }, hostname: 'localhost' })
  t.after(site.close)
  const browser = () => createBrowser(site.server.url, { mount: '/site/api' })
  const cookieOf = async (name) => (await signIn(browser(), name)).cookieHeader()
  const get = (path, cookie) => ask(site.server.port, { path: `/site${path}`, headers: PAGE.headers }, cookie)
  return { ...site, browser, cookieOf, get }
}

/** Each spelling goes out as an administrator too, which shows that the spellings do lead to the pages. */
async function assertNoneLeaks(t, site, pages, cookie, least = COUNT / 5) {
  const admin = await site.cookieOf('admin')
  const plain = ['xx', 'en', '_next', 'faviconXico'].flatMap((first) =>
    pages.map((page) => ({ path: `/site/${first}${page}`, headers: PAGE.headers })),
  )
  const leaks = []
  let served = 0
  for (const spelling of [...plain, ...spellings({ seed: SEED, count: COUNT, pages, basePath: '/site', buildId })]) {
    const [refused, allowed] = await Promise.all([cookie, admin].map((who) => ask(site.server.port, spelling, who)))
    if (refused.text.includes('classified:')) leaks.push(JSON.stringify(spelling))
    if (allowed.text.includes('classified:')) served++
  }
  t.diagnostic(`${served} of ${COUNT + plain.length} spellings gave an administrator the page`)
  assert.deepEqual(leaks, [])
  assert.ok(served >= least, `Only ${served} spellings led to a page.`)
}

async function assertOpen(site, paths) {
  for (const path of paths) assert.match((await site.get(path)).text, /open: /, path)
}

for (const [name, options, middleware] of [
  ['without i18n', {}],
  ['with i18n and a hook', { i18n }, 'observed'],
]) {
  test(`${name}, no spelling shows a visitor a protected page, and its neighbours stay open`, async (t) => {
    const site = await start(t, { routes: { protected: RULED }, ...options }, middleware)
    await assertNoneLeaks(t, site, PAGES)
    await assertOpen(site, [...NEIGHBOURS, '/xx/about'])
    assert.doesNotMatch(site.server.log(), /matcher/)
  })
}

test('the home page is guarded at the bare basePath', async (t) => {
  const site = await start(t, { routes: { protectedByDefault: true } })
  for (const path of ['/site', '/site?x=1'])
    assert.equal(redirected(await site.browser().fetch(path, PAGE))[0], '/site/login')
})

test('no spelling passes a role rule in the middleware', async (t) => {
  const site = await start(t, { routes: { roles }, i18n })
  await assertNoneLeaks(t, site, PAGES, await site.cookieOf('demo'))
  await assertOpen(site, NEIGHBOURS)
})

test('no spelling passes a role rule in requireSession, withAuth or withPageAuth alone', async (t) => {
  const site = await start(t, { routes: { roles } }, 'off')
  await assertNoneLeaks(t, site, SELF_GUARDED, await site.cookieOf('demo'))
})

test("under protectedByDefault, a public prefix opens no other page, and the build's files still load", async (t) => {
  const routes = { protectedByDefault: true, public: ['/', '/about/**', '/teams/**', '/users/**', '/notes/**'] }
  const site = await start(t, { routes, i18n })
  await assertNoneLeaks(t, site, PAGES)
  await assertOpen(site, ['/en', '/en/about', '/users/admin', '/notes/admin.txt'])
  const [, script] = /src="\/site(\/_next\/static\/[^"]+)"/.exec((await site.get('/en')).text)
  for (const path of [script, `/_next/static/${buildId}/_buildManifest.js`]) {
    assert.equal((await site.get(path)).status, 200, path)
  }
  assert.equal((await site.get('/_next/static/page')).status, 307)
})

test('behind next-intl, the page is judged after the rewrite that adds its locale', async (t) => {
  const site = await start(t, { routes: { protected: RULED }, i18n }, 'intl')
  await assertNoneLeaks(t, site, PAGES, undefined, COUNT / 15)
  assert.match((await site.get('/teams/admin')).text, /open: teams/)
})

test('a page that is judged after a hook counts once, stays private, and keeps a new cookie when refused', async (t) => {
  const rateLimit = { max: 50, window: '1h' }
  const site = await start(t, { routes: { roles }, rateLimit, trustProxy: 1 }, 'observed')
  assert.deepEqual(redirected(await site.browser().fetch('/site/xx/admin', PAGE)), ['/site/login', '/xx/admin'])

  const admin = await signIn(site.browser(), 'admin')
  const [first, second] = [await admin.fetch('/site/en/admin', PAGE), await admin.fetch('/site/en/admin', PAGE)]
  assert.equal(first.headers.get('x-ratelimit-remaining') - second.headers.get('x-ratelimit-remaining'), 1)
  assert.equal(second.headers.get('cache-control'), 'private, no-store')

  const member = await signInExpired(site.backend, site.browser())
  const { status, headers } = await member.fetch('/site/xx/admin', PAGE)
  assert.deepEqual([status, headers.getSetCookie().length, site.backend.counts.refresh], [403, 1, 1])
})

test('under next dev, the matcher that init once wrote gets one warning with the line of the manual', async (t) => {
  const proxy = readFileSync(new URL('fixtures/locales/proxy.js', import.meta.url), 'utf8')
  const files = { 'proxy.js': proxy.replace(/matcher: \[.*\]/, "matcher: ['/((?!api/|_next/|favicon.ico).*)']") }
  const source = await localesApp({ name: 'next-locales-dev', build: false, files })
  const { server, visitor, close } = await serve(source, { command: 'dev', config: { routes: { protected: RULED } } })
  t.after(close)
  for (const path of ['/xx/admin', '/teams/admin/7']) {
    assert.deepEqual(redirected(await visitor().fetch(`/site${path}`, PAGE)), ['/site/login', path])
  }
  const [, advised] = await server.waitForLog(/leaves out paths such as .*Use (matcher: .*)/)
  assert.equal(server.log().match(/Use matcher/g).length, 1)
  assert.ok(proxy.includes(advised))
  assert.ok(readFileSync(new URL('../../docs/nextjs.md', import.meta.url), 'utf8').includes(advised))
})
