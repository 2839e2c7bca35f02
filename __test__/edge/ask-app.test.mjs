// What the Edge entry does when the cookie alone cannot tell.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { authMiddleware, getServerSession } from 'next-gatehouse/edge'
import { createSessionCookie } from 'next-gatehouse/testing'
import { signInExpired } from '../next/apps.mjs'
import { assertError, captureLogs, createBrowser, gate, json, listen, PASSWORD, sleep } from '../support/index.mjs'
import { asNextServer, outcomeOf, setupEdge } from './support.mjs'

const STORED = { session: { storage: 'store' } }
const SCRIPT = { accept: 'application/json', 'sec-fetch-mode': 'cors' }

/** A browser whose access token has expired, with a refresh token that the backend knows. */
function expired({ backend, config, visitor }, name = 'admin') {
  const { expiresIn: _, ...signedIn } = backend.signIn(name)
  const browser = visitor()
  browser.cookies.set(...createSessionCookie(config, { ...signedIn, accessTokenExpiresIn: 0 }).split('='))
  return browser
}

test('a cookie that holds the session is judged with no question, even once its token has expired', async (t) => {
  const edge = await setupEdge(t)
  const { outcome, as, visitor, app, backend } = edge
  const people = [visitor(), await as('demo'), await as('admin')]
  const outcomes = (path) => Promise.all(people.map((who) => outcome(who, path)))
  assert.deepEqual(await outcomes('/account'), ['/login', 'pass', 'pass'])
  assert.deepEqual(await outcomes('/admin'), ['/login', 403, 'pass'])
  assert.equal(await outcome(expired(edge), '/account'), 'pass')
  assert.deepEqual([app.questions.length, backend.counts.refresh], [0, 0])
})

test('with `confirm`, an open page brings the new cookie, so that no server component has to keep it', async (t) => {
  captureLogs(t)
  const edge = await setupEdge(t, { options: { confirm: true } })
  const { load, outcome, as, visitor, app, backend } = edge
  for (const who of [visitor(), await as('demo')]) assert.equal(await outcome(who, '/about'), 'pass')
  assert.equal(app.questions.length, 0)

  const demo = expired(edge, 'demo')
  const before = demo.cookieHeader()
  app.fault = (request) => request.socket.destroy()
  assert.deepEqual([await outcome(demo, '/about'), demo.cookieHeader()], ['pass', before])
  app.fault = undefined
  const mend = backend.on('/auth/refresh', (_req, res) => json(res, {}, 502))
  assert.deepEqual([await outcome(demo, '/about'), demo.cookieHeader()], ['pass', before])
  mend()

  const cookie = (await load(demo, '/about')).headers.get('x-middleware-request-cookie')
  assert.notEqual(demo.cookieHeader(), before)
  const counts = () => [app.questions.length, backend.counts.refresh]
  const settled = counts()
  const ofPage = await createBrowser(app.url).json('/api/notes', { headers: { cookie } })
  assert.equal(ofPage.token, backend.issued.at(-1).accessToken)
  assert.deepEqual([await outcome(demo, '/about'), counts()], ['pass', settled])
})

test('it asks for an open page from the moment that the addon would refresh', async (t) => {
  // Of a token that lives an hour, the seconds that are left then.
  for (const [config, lead] of [
    [{}, 60],
    [{ refreshThreshold: '5m' }, 300],
    [{ refreshThreshold: '1h' }, 1200],
    [{ backend: { refresh: { path: '/auth/refresh', early: true } } }, 1800],
  ]) {
    const { outcome, as, app, backend } = await setupEdge(t, { config, options: { confirm: true } })
    backend.settings.expiresIn = 3600
    const demo = await as('demo')
    const { accessTokenExpiresAt } = await demo.session()
    const asked = []
    for (const now of [-lead - 5, -lead + 5, -3700].map((seconds) => accessTokenExpiresAt + seconds * 1000)) {
      const clock = t.mock.method(Date, 'now', () => now)
      await outcome(demo, '/about').finally(() => clock.mock.restore())
      asked.push(app.questions.length)
    }
    assert.deepEqual(asked, [0, 1, 2], JSON.stringify(config))
  }
})

test("a secret that is not the server's is named in the log, once", async (t) => {
  const logs = captureLogs(t)
  const { as, config, requestOf } = await setupEdge(t)
  const middleware = authMiddleware({ ...config, secret: `not ${config.secret}` })
  const demo = await as('demo')
  for (let count = 0; count < 2; count++)
    assert.equal(outcomeOf(await middleware(requestOf(demo, '/account'))), '/login')
  assert.equal(logs.warn.filter((line) => /secret that the Edge entry does not have/.test(line)).length, 1)
})

test('a role rule with an expired token has the app refresh once, and judges by the new roles', async (t) => {
  const edge = await setupEdge(t)
  const { outcome, backend, app } = edge
  const admin = expired(edge)
  const before = admin.cookieHeader()
  const outcomes = await Promise.all(Array.from({ length: 5 }, () => outcome(admin, '/admin')))
  assert.deepEqual([[...new Set(outcomes)], backend.counts.refresh], [['pass'], 1])
  assert.notEqual(admin.cookieHeader(), before)
  const asked = app.questions.length
  assert.deepEqual([await outcome(admin, '/admin'), app.questions.length], ['pass', asked])

  const demoted = expired(edge)
  backend.on('/auth/refresh', ({ call }, res) =>
    json(res, { ...backend.rotate(call.fields.refreshToken), user: { id: 'admin', roles: [] } }),
  )
  assert.equal(await outcome(demoted, '/admin'), 403)
  assert.equal((await demoted.json('/api/notes')).user, 'admin')
  assert.equal(backend.counts.reuse, 0)
})

test("the backend's refusal of that refresh ends the session, and its outage does not", async (t) => {
  captureLogs(t)
  const edge = await setupEdge(t, { options: { confirm: true } })
  const { load, outcome, backend } = edge
  const admin = expired(edge)
  const before = admin.cookieHeader()
  const mend = backend.on('/auth/refresh', (_req, res) => json(res, {}, 502))
  await assertError(await load(admin, '/admin', SCRIPT), 503, 'refresh_unavailable')
  assert.deepEqual([await outcome(admin, '/account'), await outcome(admin, '/login')], ['pass', 'pass'])
  assert.equal(admin.cookieHeader(), before)

  mend()
  backend.revokeAll()
  assert.deepEqual([await outcome(admin, '/admin'), admin.cookieHeader()], ['/login', ''])
})

test('the page gets the new cookie, and a browser that never got it stays signed in', async (t) => {
  const { backend, app, visitor, load } = await setupEdge(t, { config: { refreshGrace: '1ms' } })
  backend.settings.tokenBytes = 2500
  const admin = await signInExpired(backend, visitor(), 'admin')
  admin.cookies.set('theme', 'dark')
  const lost = await load(admin.copy(), '/admin')
  assert.ok(lost.headers.getSetCookie().length > 1)
  assert.equal(lost.headers.get('cache-control'), 'private, no-store')

  const cookie = lost.headers.get('x-middleware-request-cookie')
  assert.match(cookie, /theme=dark/)
  const ofPage = await createBrowser(app.url).json('/api/notes', { headers: { cookie } })
  assert.equal(ofPage.token, backend.issued.at(-1).accessToken)
  await sleep(20)
  assert.equal((await admin.json('/api/notes')).user, 'admin')
  assert.equal(backend.counts.refresh, 1)
})

test("on Netlify, a server action's answer gets no cookie that could undo its logout, unless roles need one", async (t) => {
  globalThis.Netlify = {}
  t.after(() => delete globalThis.Netlify)
  const edge = await setupEdge(t, { options: { confirm: true } })
  const act = (browser, path) => {
    const headers = { cookie: browser.cookieHeader(), 'next-action': 'action' }
    return edge.middleware(new Request(edge.app.url + path, { method: 'POST', headers }))
  }
  const admin = expired(edge)
  const passed = await act(admin, '/account')
  assert.deepEqual([outcomeOf(passed), passed.headers.getSetCookie(), edge.app.questions.length], ['pass', [], 1])
  assert.deepEqual([outcomeOf(await act(admin, '/admin')), edge.backend.counts.refresh], ['pass', 1])
})

test('a session in the store is asked about where it matters, and its logout binds at once', async (t) => {
  const { outcome, as, app, config, requestOf } = await setupEdge(t, { config: STORED })
  const demo = await as('demo')
  assert.deepEqual([await outcome(demo, '/about'), app.questions.length], ['pass', 0])
  assert.deepEqual([await outcome(demo, '/account'), await outcome(demo, '/admin')], ['pass', 403])
  assert.deepEqual(await getServerSession(config, requestOf(demo, '/')), await demo.session())
  const copy = demo.copy()
  await demo.logout()
  assert.equal(await outcome(copy, '/account'), '/login')
})

test('a copied cookie passes after logout without `confirm`, and not with it', async (t) => {
  const { outcome, as, config, requestOf } = await setupEdge(t)
  const demo = await as('demo')
  const copy = demo.copy()
  const confirming = async () => outcomeOf(await authMiddleware(config, { confirm: true })(requestOf(copy, '/account')))
  const isSignedIn = async (options) => (await getServerSession(config, requestOf(copy, '/'), options)).isAuthenticated
  assert.deepEqual([await confirming(), await isSignedIn({ confirm: true })], ['pass', true])
  await demo.logout()
  assert.deepEqual([await outcome(copy, '/account'), await isSignedIn()], ['pass', true])
  assert.deepEqual([await confirming(), await isSignedIn({ confirm: true })], ['/login', false])
})

test('a revoked cookie can reach the login page, where a good one is sent on', async (t) => {
  captureLogs(t)
  const { outcome, as, app } = await setupEdge(t)
  const demo = await as('demo')
  const copy = demo.copy()
  assert.equal(await outcome(copy, '/login'), '/dashboard')
  await demo.logout()
  assert.equal(await outcome(copy.copy(), '/login'), 'pass')
  app.fault = (request) => request.socket.destroy()
  assert.equal(await outcome(copy, '/login'), 'pass')
})

test("the app's own rate limit and misconfiguration are passed on as what they are", async (t) => {
  captureLogs(t)
  const config = { rateLimit: { max: 2, window: '1h' } }
  const { load, outcome, as, app } = await setupEdge(t, { config, options: { confirm: true } })
  const demo = await as('demo')
  assert.equal(await outcome(demo, '/account'), 'pass')
  const limited = await load(demo, '/account', SCRIPT)
  assert.ok(Number(limited.headers.get('retry-after')) > 60)
  await assertError(limited, 429, 'rate_limited')
  app.fault = (_request, response) => json(response, {}, 500, { 'x-gatehouse-error': 'misconfigured' })
  await assertError(await load(demo, '/account', SCRIPT), 500, 'misconfigured')
})

test('whatever answers in place of the app, no one gets in, is signed out, or loses the login page', async (t) => {
  const logs = captureLogs(t)
  const { load, outcome, as, app, config, requestOf } = await setupEdge(t, { config: STORED })
  const admin = await as('admin')
  const [before, session] = [admin.cookieHeader(), await admin.session()]
  const elsewhere = await listen(() => assert.fail('The cookie followed a redirect.'))
  t.after(elsewhere.close)
  const clearing = { 'set-cookie': 'gatehouse=; Max-Age=0' }
  const faults = [
    (request) => request.socket.destroy(),
    (_request, response) => response.writeHead(200, clearing).end('<h1>Sign in to the hotel</h1>'),
    (_request, response) => response.writeHead(307, { location: elsewhere.url }).end(),
    (_request, response) => response.writeHead(308, { location: `${elsewhere.url}/api/auth/session/` }).end(),
    (_request, response) => json(response, { isAuthenticated: 'true', roles: 'admin' }),
    (_request, response) => json(response, null),
    (_request, response) => json(response, session, 500),
    ...[401, 403, 404, 429, 502].map((status) => (_request, response) => json(response, {}, status, clearing)),
  ]
  for (app.fault of faults) {
    await assertError(await load(admin, '/admin', SCRIPT), 503, 'store_unavailable')
    assert.match(await (await load(admin, '/account')).text(), /<h1>Service Unavailable.*Try again<\/a>/s)
    assert.equal(await outcome(admin, '/login'), 'pass')
    await assert.rejects(getServerSession(config, requestOf(admin, '/')), { code: 'store_unavailable' })
    assert.equal(admin.cookieHeader(), before)
  }
  assert.match(logs.error.join('\n'), /\/api\/auth\/session answered 200 with no session/)
  app.fault = undefined
  assert.equal(await outcome(admin, '/admin'), 'pass')
})

test('an app that never finishes its answer is given ten seconds', async (t) => {
  captureLogs(t)
  const { outcome, as, app } = await setupEdge(t, { config: STORED })
  const [demo, asked] = [await as('demo'), gate()]
  app.fault = (_request, response) => response.writeHead(200).write('{', asked.open)
  t.mock.timers.enable({ apis: ['setTimeout'] })
  const waiting = outcome(demo, '/account')
  await asked.opened
  t.mock.timers.tick(10_000)
  assert.equal(await waiting, 503)
})

test('the question never goes to a host that the request names', async (t) => {
  captureLogs(t)
  const named = await listen((_request, response) =>
    json(response, { isAuthenticated: true, roles: ['admin'], permissions: [] }),
  )
  t.after(named.close)
  const host = `127.0.0.1:${named.port}`
  const headers = { ...SCRIPT, host, 'x-forwarded-host': host, origin: named.url, forwarded: `host=${host}` }
  const { outcome, as, app, config, requestOf } = await setupEdge(t, { config: STORED })
  const demo = await as('demo')
  assert.equal(await outcome(demo, '/admin', headers), 403)

  const withNoAddress = () => authMiddleware({ ...config, appUrl: undefined })(requestOf(demo, '/admin', headers))
  assert.match(await assertError(await withNoAddress(), 500, 'misconfigured'), /Set `appUrl`/)
  asNextServer(t, app.url)
  assert.equal((await withNoAddress()).status, 403)
  assert.equal(named.sockets.size, 0)
})

test('on Netlify, a preview asks its own deploy and not the published site', async (t) => {
  captureLogs(t)
  const { as, config, requestOf } = await setupEdge(t, { config: STORED })
  const request = requestOf(await as('demo'), '/account')
  const fetched = t.mock.method(globalThis, 'fetch', async () => new Response(null, { status: 502 }))
  t.after(() => delete globalThis.Netlify)
  for (const published of [true, false]) {
    globalThis.Netlify = {
      context: { site: { name: 'shop', url: 'https://shop.test' }, deploy: { id: 'a1', published } },
    }
    await authMiddleware({ ...config, appUrl: undefined })(request)
  }
  assert.deepEqual(
    fetched.mock.calls.map((call) => call.arguments[0]),
    ['https://shop.test/api/auth/session', 'https://a1--shop.netlify.app/api/auth/session'],
  )
})

test('a question on loopback shows the app who is calling, and at which host', async (t) => {
  const config = { ...STORED, appUrl: undefined, trustProxy: { header: 'x-real-ip' } }
  const { as, app, outcome } = await setupEdge(t, { config })
  asNextServer(t, app.url)
  const demo = await as('demo')
  const sent = { host: 'app.localhost', 'x-real-ip': '192.0.2.1', 'x-other': 'kept here' }
  assert.equal(await outcome(demo, '/account', sent), 'pass')
  const { 'x-forwarded-host': host, 'x-real-ip': address, 'x-other': other } = app.questions[0].headers
  assert.deepEqual([host, address, other], ['app.localhost', '192.0.2.1', undefined])
})

test('a matcher that covers the auth routes makes no circle of questions', async (t) => {
  const options = { confirm: true, afterAuth() {} }
  const { outcome, as, app, middleware } = await setupEdge(t, { config: STORED, options })
  const demo = await as('demo')
  app.fault = async (request, response) => {
    assert.equal(outcomeOf(await middleware(new Request(app.url + request.url, { headers: request.headers }))), 'pass')
    app.handler(request, response)
  }
  assert.deepEqual([await outcome(demo, '/account'), app.questions.length], ['pass', 1])
})

test('page loads or posts alone keep a session from going idle, and use that only the store knows of counts', async (t) => {
  const { outcome, as, app, middleware } = await setupEdge(t, { config: { session: { idleTimeout: '3s' } } })
  const [reader, poster, caller, idler] = [await as('demo'), await as('demo'), await as('demo'), await as('demo')]
  for (const end = Date.now() + 3500; Date.now() < end; await sleep(200)) {
    assert.equal(await outcome(reader, '/about'), 'pass')
    const headers = { cookie: poster.cookieHeader(), 'next-action': 'action' }
    poster.accept(await middleware(new Request(`${app.url}/account`, { method: 'POST', headers })))
    await caller.copy().json('/api/notes')
  }
  const outcomes = await Promise.all([reader, poster, caller, idler].map((who) => outcome(who, '/account')))
  assert.deepEqual(outcomes, ['pass', 'pass', 'pass', '/login'])
})

test("`validateEvery` and another library's session are the app's to judge", async (t) => {
  const validated = await setupEdge(t, { config: { session: { validateEvery: '1ms' } } })
  const demo = await validated.as('demo')
  validated.backend.revokeAll()
  await sleep(5)
  assert.equal(await validated.outcome(demo, '/account'), '/login')

  const { outcome, visitor, app } = await setupEdge(t, {
    config: { getToken: (request) => /theirs=(\w+)/.exec(request.headers.get('cookie'))?.[1] },
  })
  // As Auth.js does.
  app.fault = (request, response) =>
    request.url === '/api/auth/session' ? json(response, null) : app.handler(request, response)
  const withCookie = (cookie) => outcome(visitor(), '/account', { cookie })
  assert.deepEqual([await withCookie('theirs=token1234567890'), await withCookie('other=1')], ['pass', '/login'])
})

test('a login that waits for its second factor is not signed in, and a demo user is not in production', async (t) => {
  const secondFactor = { path: '/otp', when: 'body.mfaRequired', challenge: 'body.mfaToken' }
  const edge = await setupEdge(t, { config: { backend: { secondFactor }, devLogin: { ann: { id: 'ann' } } } })
  const { load, outcome, visitor, backend, config, requestOf } = edge
  backend.on('/auth/login', (_req, res) => json(res, { mfaRequired: true, mfaToken: 'challenge-1234567890' }))
  const [waiting, ann] = [visitor(), visitor()]
  await waiting.login()
  await assertError(await load(waiting, '/account', SCRIPT), 401, 'second_factor_required')
  assert.deepEqual(await getServerSession(config, requestOf(waiting, '/')), await waiting.session())

  await ann.post('/api/auth/login', { devUser: 'ann' })
  assert.equal(await outcome(ann, '/account'), 'pass')
  process.env.NODE_ENV = 'production'
  t.after(() => delete process.env.NODE_ENV)
  assert.equal(outcomeOf(await authMiddleware({ ...config })(requestOf(ann, '/account'))), '/login')
})

test('a CSRF token of either entry is good at the other', async (t) => {
  const { middleware, app } = await setupEdge(t, { config: { csrf: { strategy: 'double-submit' } } })
  const browser = createBrowser(app.url)
  const withToken = () => ({ headers: { 'x-csrf-token': browser.cookies.get('__csrf') ?? null } })
  const atEdge = browser.via({ origin: app.url, fetch: (path, init) => middleware(new Request(app.url + path, init)) })
  await browser.session()
  await browser.post('/api/auth/login', { username: 'demo', password: PASSWORD }, withToken())
  assert.equal(outcomeOf(await atEdge.post('/account', {}, withToken())), 'pass')
  browser.cookies.delete('__csrf')
  await assertError(await atEdge.post('/account', {}, withToken()), 403, 'csrf_failed')
  assert.equal((await browser.post('/api/notes', {}, withToken())).status, 200)
})

test('a misspelt or mistyped `confirm` is an error', async () => {
  assert.throws(() => authMiddleware({}, { confirmed: true }), /no option `confirmed`/)
  assert.throws(() => authMiddleware({}, { confirm: 'yes' }), /`confirm` must be true or false/)
  await assert.rejects(
    getServerSession({ secret: '' }, new Request('http://localhost/'), { confirmed: true }),
    /no option/,
  )
})
