// A standalone webpack build with a basePath, cacheComponents and next-intl.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import { assertError, createBrowser, freePort, PASSWORD } from '../support/index.mjs'
import { startNode } from '../support/next-app.mjs'
import { answeredBy, open, PAGE, redirected, serve, shopApp, shown, signIn, signInExpired } from './apps.mjs'
import { startNginxBefore } from '../support/nginx.mjs'

const CONFIG = { routes: { protected: ['/account'] }, i18n: { locales: ['en', 'de'], defaultLocale: 'en' } }
let standalone, site

const visitor = (url = site.server.url) => createBrowser(url, { mount: '/shop/api' })

before(async () => {
  const { dir } = await shopApp()
  const { relativeAppDir } = JSON.parse(fs.readFileSync(join(dir, '.next/required-server-files.json'), 'utf8'))
  const server = join(dir, '.next/standalone', relativeAppDir, 'server.js')
  standalone = {
    start: async ({ env }) =>
      startNode([server], { env: { ...env, HOSTNAME: 'localhost', PORT: String(await freePort()) } }),
  }
  site = await serve(standalone, { config: CONFIG })
})
after(() => site?.close())

test("next-intl's rewrite and cookie and the refreshed session all survive", async () => {
  const browser = await signInExpired(site.backend, visitor())
  const cookie = browser.cookies.get('gatehouse')
  const { refresh } = site.backend.counts
  const response = await browser.fetch('/shop/account', { headers: { ...PAGE.headers, 'accept-language': 'fr' } })
  const { session, call, locale, intl } = shown(await response.text(), 'account')
  assert.deepEqual([session.userId, locale, intl], ['demo', 'en', 'en'])
  assert.deepEqual(
    [call.data.token, site.backend.counts.refresh - refresh],
    [site.backend.issued.at(-1).accessToken, 1],
  )
  assert.notEqual(browser.cookies.get('gatehouse'), cookie)

  const other = await signInExpired(site.backend, visitor())
  const { headers } = await other.fetch('/shop/de/account', PAGE)
  assert.deepEqual(
    headers
      .getSetCookie()
      .map((line) => line.split('=')[0])
      .toSorted(),
    ['NEXT_LOCALE', 'gatehouse'],
  )
  assert.equal(headers.get('cache-control'), 'private, no-store')
})

test('the locale reaches the backend from a page and through the proxy, and stays on the way to login', async () => {
  const browser = await signIn(visitor())
  const { data } = (await open(browser, '/shop/de/account', 'account')).call
  assert.deepEqual([data.target, data.headers['accept-language']], ['/orders?lang=de', 'de'])
  const referer = `${site.server.url}/shop/de/account`
  assert.equal((await browser.json('/shop/api/orders', { headers: { referer } })).target, '/orders?lang=de')
  assert.deepEqual(redirected(await visitor().fetch('/shop/de/account', PAGE)), ['/shop/de/login', '/de/account'])
})

test('with cacheComponents, an answer is kept only where the app asks with use cache', async () => {
  for (const name of ['demo', 'admin']) {
    assert.equal((await open(await signIn(visitor(), name), '/shop/account', 'account')).call.data.user, name)
    assert.deepEqual(await open(visitor(), '/shop/plain/catalogue', 'catalogue'), [200, 200])
  }
  assert.deepEqual(
    ['/catalogue', '/prices'].map((path) => site.backend.callsTo(path).length),
    [2, 1],
  )
  assert.doesNotMatch(site.server.log(), /error/i)
})

test('the redirects of withAuth and requireSession have the basePath once', async () => {
  assert.equal(redirected(await visitor().fetch('/shop/api/own'))[0], '/shop/login')
  assert.deepEqual(redirected(await visitor().fetch('/shop/plain/member')), ['/shop/login', '/plain/member'])
})

for (const [door, fastPath] of [['route handler'], ['fast path', {}], ['fast path', { ownConnections: true }]]) {
  test(`behind nginx, the ${door}${fastPath?.ownConnections ? ' with its own connections' : ''} uses the public origin and keeps the basePath from the backend`, async (t) => {
    const own = await serve(standalone, { config: { routes: CONFIG.routes }, fastPath })
    t.after(own.close)
    const nginx = await startNginxBefore(own.server.url)
    t.after(nginx.stop)
    const browser = visitor(nginx.url)
    assert.deepEqual(redirected(await browser.fetch('/shop/account', PAGE)), ['/shop/login', '/account'])

    // With no Sec-Fetch-Site, the CSRF check has only the origin to go by.
    const fields = { username: 'demo', password: PASSWORD }
    const from = (origin) =>
      browser.post('/shop/api/auth/login', fields, { headers: { origin, 'sec-fetch-site': null } })
    await assertError(await from(own.server.url), 403, 'csrf_failed')
    assert.equal((await from(nginx.url)).status, 200)

    assert.equal(await answeredBy(browser, '/shop/api/orders'), door)
    assert.equal(own.backend.requests.at(-1).target, '/orders')
    assert.doesNotMatch(own.server.log(), /is off/)
    assert.equal((await browser.json('/shop/api/own')).userId, 'demo')
    assert.equal((await browser.fetch('/api/orders')).status, 404)

    own.backend.on('/made', (_req, res) => res.writeHead(201, { location: `${own.backend.url}/orders/1` }).end())
    const { headers } = await browser.post('/shop/api/made', {})
    assert.equal(new URL(headers.get('location'), nginx.url).href, `${nginx.url}/shop/api/orders/1`)
  })
}
