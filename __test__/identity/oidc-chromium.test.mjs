import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import { createNodeHandler } from 'next-gatehouse/node'
import { closeContext, fetchInPage, launchChromium } from '../support/chromium.mjs'
import { SECRET, captureLogs, json, listen, send, until } from '../support/index.mjs'
import { CLIENT } from './mock-provider.mjs'
import { startRealProvider } from './real-provider.mjs'

let chromium
before(async () => (chromium = await launchChromium()))
after(() => chromium.close())

/** The app is on `localhost` and the provider on `127.0.0.1`, which to a browser are two sites. */
async function start(t, config) {
  // oidc-provider warns of its in-memory store each time it starts.
  captureLogs(t)
  t.mock.method(console, 'info', () => {})
  const showPage = (res) => res.setHeader('content-type', 'text/html').end('<!doctype html><title>App</title>')
  const app = await listen((req, res) => handler(req, res, () => showPage(res)))
  const origin = `http://localhost:${app.port}`
  const idp = await startRealProvider(origin)
  const api = await listen(async (req, res) => {
    const token = await idp.provider.AccessToken.find(req.headers.authorization.replace('Bearer ', ''))
    json(res, { account: token?.accountId }, token ? 200 : 401)
  })
  const handler = createNodeHandler({
    baseUrl: api.url,
    secret: SECRET,
    oidc: { issuer: idp.url, ...CLIENT, params: { prompt: 'consent' } },
    session: { roles: 'groups' },
    routes: { roles: { '/api/admin': ['admin'] } },
    ...config,
  })
  const context = await chromium.newContext()
  t.after(() => Promise.all([closeContext(context), app.close(), idp.close(), api.close()]))

  async function begin(returnTo = '/home') {
    const page = await context.newPage()
    await page.goto(`${origin}/api/auth/login?returnTo=${returnTo}`)
    return page
  }
  async function finish(page, account = 'demo') {
    await page.fill('[name=account]', account)
    await page.click('text=Sign in')
    await page.waitForURL(`${origin}/*`)
    return page
  }
  return { app, origin, idp, context, begin, finish, signIn: async (account) => finish(await begin(), account) }
}

test('a user signs in at a real provider, calls the API, and never holds a token', async (t) => {
  const { origin, idp, context, signIn } = await start(t)
  const page = await signIn()
  assert.equal(page.url(), `${origin}/home`)
  const session = await fetchInPage(page, '/api/auth/session')
  assert.deepEqual([session.userId, session.user.email, session.roles], ['demo', 'demo@example.com', ['member']])
  assert.deepEqual(await fetchInPage(page, '/api/notes'), { status: 200, account: 'demo' })
  assert.equal((await fetchInPage(page, '/api/admin')).code, 'forbidden')

  assert.equal(await page.evaluate(() => document.cookie), '')
  const cookies = await context.cookies(origin)
  assert.equal(cookies.length, 1)
  const held = JSON.stringify([session, cookies])
  for (const name of ['access_token', 'refresh_token', 'id_token']) assert.ok(!held.includes(idp.grants[0][name]), name)
})

test('twenty parallel calls at expiry spend the rotating refresh token once', async (t) => {
  const { idp, signIn } = await start(t)
  idp.settings.accessTokenLife = 3
  const page = await signIn()
  const expiry = () => until(async () => !(await idp.provider.AccessToken.find(idp.grants.at(-1).access_token)))
  const twenty = () =>
    page.evaluate(() =>
      Promise.all(Array.from({ length: 20 }, async (_, at) => (await fetch(`/api/notes/${at}`)).status)),
    )

  await expiry()
  idp.settings.accessTokenLife = 3600
  assert.deepEqual(await twenty(), Array(20).fill(200))
  assert.deepEqual(
    idp.grants.map(({ type }) => type),
    ['authorization_code', 'refresh_token'],
  )
  assert.notEqual(idp.grants[1].refresh_token, idp.grants[0].refresh_token)

  // A reuse would have revoked the grant, so a further refresh proves that there was none.
  assert.equal((await fetchInPage(page, '/api/auth/refresh', 'POST')).isAuthenticated, true)
  assert.deepEqual([idp.grants.length, idp.refusals], [3, []])
})

test('logout revokes the refresh token, and logoutUrl ends the session at the provider', async (t) => {
  const { origin, idp, signIn } = await start(t)
  const page = await signIn()
  const findRefreshToken = () => idp.provider.RefreshToken.find(idp.grants[0].refresh_token)
  assert.ok(await findRefreshToken())
  const { logoutUrl } = await fetchInPage(page, '/api/auth/logout', 'POST')
  await until(async () => (await findRefreshToken()) === undefined)

  const ended = new Promise((resolve) => idp.provider.once('end_session.success', resolve))
  await page.goto(logoutUrl)
  await page.click('text=Sign out')
  await Promise.all([ended, page.waitForURL(`${origin}/`)])
  assert.equal((await fetchInPage(page, '/api/notes')).status, 401)
})

test('signing out at the provider ends the session here through its logout token', async (t) => {
  const { app, origin, idp, context, signIn } = await start(t)
  const page = await signIn()
  const elsewhere = await context.newPage()
  await elsewhere.goto(`${idp.url}/session/end?client_id=app&post_logout_redirect_uri=${origin}`)
  await elsewhere.click('text=Sign out')
  const logout = await until(() => idp.logouts[0])
  assert.equal((await fetchInPage(page, '/api/notes')).status, 200)

  const body = new URLSearchParams({ logout_token: await idp.logoutToken(logout) })
  assert.equal((await send(app.url, '/api/auth/backchannel-logout', { method: 'POST', body })).status, 200)
  assert.equal((await fetchInPage(page, '/api/notes')).status, 401)
})

test('a grant revoked at the provider ends the session at the next refresh', async (t) => {
  const { idp, signIn } = await start(t)
  const page = await signIn()
  await (await idp.provider.RefreshToken.find(idp.grants[0].refresh_token)).destroy()
  await (await idp.provider.AccessToken.find(idp.grants[0].access_token)).destroy()
  assert.equal((await fetchInPage(page, '/api/notes')).code, 'session_expired')
  assert.equal((await fetchInPage(page, '/api/auth/session')).isAuthenticated, false)
})

test('logins started in two tabs both finish', async (t) => {
  const { origin, begin, finish } = await start(t)
  const [one, two] = [await begin('/one'), await begin('/two')]
  assert.equal((await finish(two)).url(), `${origin}/two`)
  assert.equal((await finish(one)).url(), `${origin}/one`)
  for (const page of [one, two]) assert.equal((await fetchInPage(page, '/api/notes')).status, 200)
})

test('with SameSite=Strict, the first page after a login already gets the cookie', async (t) => {
  const { app, signIn } = await start(t, { cookie: { sameSite: 'strict' } })
  let landing
  app.server.on('request', (req) => (landing ??= req.url === '/home' ? req : undefined))
  const page = await signIn('admin')
  assert.match(landing.headers.cookie, /gatehouse=/)
  assert.equal((await fetchInPage(page, '/api/admin')).account, 'admin')
})

test('a user who cancels at the provider lands on the login page, with no session', async (t) => {
  const { origin, begin } = await start(t)
  const page = await begin()
  await page.click('text=Cancel')
  await page.waitForURL(`${origin}/**`)
  const { pathname, searchParams } = new URL(page.url())
  assert.deepEqual([pathname, searchParams.get('error')], ['/login', 'forbidden'])
  assert.equal((await fetchInPage(page, '/api/auth/session')).isAuthenticated, false)
})
