// The Edge entry repeats rules that the addon has in Rust. These tests give both the same input.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import * as addon from 'next-gatehouse'
import * as edge from 'next-gatehouse/edge'
import { createSessionCookie } from 'next-gatehouse/testing'
import { NextRequest } from 'next/server.js'
import { captureLogs, SECRET } from '../support/index.mjs'
import { configurationOf, generator, pathOf, requestInitOf, spoiled } from './generated.mjs'
import { asNextServer } from './support.mjs'

const SEEDS = Number(process.env.SEEDS ?? 40)
const REQUESTS = 60
const BASE = { baseUrl: 'http://localhost/unused', secret: SECRET }
const vectors = JSON.parse(readFileSync(new URL('../cookies/format-1.json', import.meta.url), 'utf8'))

const requestWith = (cookie) => new Request('http://localhost/', { headers: { cookie } })

/** With the addon's routes behind `fetch`, so that any `appUrl` is answered in this process. */
function serveInProcess(t) {
  const app = {}
  asNextServer(t, 'http://localhost:3000')
  // Next takes `basePath` off before it calls a route handler.
  const answer = (url, init) => addon.createAuthHandlers(app.config)(new Request(url.replace('/shop/', '/'), init))
  t.mock.method(globalThis, 'fetch', answer)
  return app
}

async function verdictOf(response) {
  const headers = Object.fromEntries(response.headers)
  // A new CSRF token is random. An expired cookie is cleared by the addon, and left to the browser by the Edge entry.
  const tokenCookie = response.headers.getSetCookie().find((line) => line.startsWith('__csrf='))
  const isRefusedToken = headers['x-gatehouse-error'] === 'csrf_failed'
  const attributes = isRefusedToken && tokenCookie?.toLowerCase().split('; ').slice(1).toSorted()
  delete headers['set-cookie']
  delete headers['x-csrf-token']
  const body = headers['content-type']?.includes('json') ? await response.json() : undefined
  return { status: response.status, headers, attributes, body }
}

function cookiesFor(config) {
  const cookie = (session, changes) => createSessionCookie({ ...config, ...changes }, session)
  const member = { user: { id: 'm', name: 'Zoë' }, roles: ['member'], permissions: ['read'] }
  const admin = { user: { id: 7 }, roles: ['admin', 'member'], permissions: ['read', 'write'] }
  return [
    '',
    cookie(member),
    cookie(admin),
    cookie({ ...admin, accessToken: 'long'.repeat(1500) }),
    cookie(member, { secret: config.secret[1] }),
    cookie(admin, { secret: `not ${SECRET}` }),
  ]
}

test('generated configurations, paths, headers and cookies get the same answer from both middlewares', async (t) => {
  captureLogs(t)
  const app = serveInProcess(t)
  const seen = new Set()
  for (let seed = 1; seed <= SEEDS; seed++) {
    const dice = generator(seed)
    const config = { ...BASE, secret: [SECRET, `old ${SECRET}`], ...configurationOf(dice) }
    app.config = { ...config, routes: undefined }
    const hooks = dice.maybe(0.3, () => ({ afterAuth: (_request, session) => Response.json(session) }))
    const [theirs, ours] = [addon, edge].map((entry) => entry.authMiddleware(config, hooks))
    const cookies = cookiesFor(config)
    for (let count = 0; count < REQUESTS; count++) {
      const [path, init] = [pathOf(dice), requestInitOf(dice)]
      init.headers.cookie = spoiled(dice.pick(cookies), dice)
      const nextConfig = dice.maybe(0.2, () => ({ basePath: '/shop' }))
      const ask = async (middleware) =>
        verdictOf(await middleware(new NextRequest(`http://0.0.0.0:3000${path}`, { ...init, nextConfig })))
      const [expected, actual] = [await ask(theirs), await ask(ours)]
      const input = { seed, count, path, init, nextConfig, config }
      assert.deepEqual({ input, ...actual }, { input, ...expected })
      seen.add(expected.headers['x-gatehouse-error'] ?? expected.status)
    }
  }
  for (const kind of [200, 204, 303, 307, 'bad_request', 'unauthenticated', 'forbidden', 'csrf_failed']) {
    assert.ok(seen.has(kind), `No request was answered ${kind}.`)
  }
})

test('each ASCII character, at each depth of escaping, is read alike in and beside a protected name', async () => {
  const config = { ...BASE, routes: { protected: ['/admin'] } }
  const middlewares = [addon, edge].map((entry) => entry.authMiddleware(config))
  for (let code = 0; code < 128; code++) {
    for (let depth = 0; depth < 4; depth++) {
      const mark = `%${'25'.repeat(depth)}${code.toString(16).padStart(2, '0')}`
      for (const path of [`/${mark}dmin`, `/admin${mark}x`, `/${mark}/admin`]) {
        const request = () => new Request(`http://localhost${path}`)
        const [expected, actual] = await Promise.all(middlewares.map((middleware) => middleware(request())))
        assert.equal(actual.status, expected.status, path)
      }
    }
  }
})

test('neither sends a user who lacks a role round in a circle', async (t) => {
  serveInProcess(t).config = BASE
  const cookie = createSessionCookie(BASE, { user: { id: 'm' } })
  const viaLogin = { forbiddenPath: '/login?error=forbidden', guestOnly: ['/login'] }
  const journeys = [
    [{ ...viaLogin, redirectAuthenticatedTo: '/admin' }, ['/admin/users', '/login', '/admin', 403]],
    [{ ...viaLogin, redirectAuthenticatedTo: '/de/admin/?a' }, ['/admin/users', '/login', '/de/admin/', 403]],
    [{ ...viaLogin, redirectAuthenticatedTo: '/home' }, ['/admin', '/login', '/home', 200]],
    [{ forbiddenPath: '/admin/denied?why=role' }, ['/admin', '/admin/denied', 403]],
    [{ forbiddenPath: '/admin/straße' }, ['/admin', '/admin/stra%C3%9Fe', 403]],
  ]
  for (const entry of [addon, edge]) {
    for (const [routes, expected] of journeys) {
      const config = { ...BASE, i18n: { locales: ['de'] }, routes: { ...routes, roles: { '/admin/**': ['admin'] } } }
      const [middleware, seen] = [entry.authMiddleware(config), []]
      for (let url = `http://localhost${expected[0]}`; url && seen.length < 6;) {
        const { headers, status } = await middleware(new NextRequest(url, { headers: { cookie } }))
        seen.push(new URL(url).pathname)
        url = headers.get('location')
        if (!url) seen.push(status)
      }
      assert.deepEqual(seen, expected)
    }
  }
})

test('generated cookies are the same session to both', async () => {
  const dice = generator(1)
  let opened = 0
  for (const cookie of [undefined, { secure: false }, { domain: 'app.test', name: 'own' }]) {
    const config = { ...BASE, secret: [SECRET, `old ${SECRET}`], cookie }
    const cookies = [...cookiesFor(config), createSessionCookie(config, { user: { id: 1 }, expiresIn: 0 })]
    for (let count = 0; count < SEEDS * 5; count++) {
      const headers = { ...requestInitOf(dice).headers, cookie: spoiled(dice.pick(cookies), dice) }
      const request = new Request('http://0.0.0.0/', { headers })
      const session = await addon.getServerSession(config, request)
      assert.deepEqual(await edge.getServerSession(config, request), session, JSON.stringify(headers))
      if (session.isAuthenticated) opened++
    }
  }
  assert.ok(opened > SEEDS)
})

test('the format vectors open, and show no token', async () => {
  for (const { sealed, purpose, value } of vectors.values) {
    assert.deepEqual(edge.decryptCookie(sealed, { secret: vectors.config.secret, purpose }), value)
  }
  for (const [name, { cookie, session, ...vector }] of Object.entries(vectors.cookies)) {
    const config = { ...vectors.config, ...vector.config }
    const opened = await edge.getServerSession(config, requestWith(cookie))
    for (const [field, value] of Object.entries(session)) assert.deepEqual(opened[field], value, `${name}: ${field}`)
    assert.deepEqual(opened, await addon.getServerSession(config, requestWith(cookie)), name)
  }
})

test('each entry opens the values of the other, at once, and neither opens one that was altered', () => {
  const dice = generator(2)
  const secret = [` ${SECRET}\n`, undefined, `old ${SECRET}`]
  for (let count = 0; count < SEEDS * 3; count++) {
    const value = dice.pick([null, 0, '\ud800', { a: ['é🙂', 1e21] }, 'x'.repeat(count), '\ufeff'])
    const purpose = dice.pick([undefined, 'cart', 'é\0'])
    const options = { secret: dice.pick([secret, secret[2]]), purpose, maxAge: dice.pick([undefined, '1h', 90.5, 0]) }
    const sealed = dice.pick([addon, edge]).encryptCookie(value, options)
    const altered = spoiled(sealed, dice)
    for (const entry of [addon, edge]) {
      const isGood = altered === sealed && options.maxAge !== 0
      assert.deepEqual(entry.decryptCookie(altered, { secret, purpose }), isGood ? value : null)
      assert.equal(entry.decryptCookie(sealed, { secret, purpose: 'another' }), null)
    }
  }
})

test('both refuse the same arguments to encryptCookie, in the same words', () => {
  const deep = (depth) => JSON.parse(`${'['.repeat(depth)}"[\\"["${']'.repeat(depth)}`)
  const durations = [NaN, -1, null, '', '1 fortnight', '1.2.3s', '2 Days', '.5h', '1001y', true]
  const calls = [
    ...[undefined, 1n, 'x'.repeat(1 << 20), deep(64), deep(65)].map((value) => [value, { secret: SECRET }]),
    ...[undefined, '', 'short', [], [undefined, SECRET], 7, '🙂'.repeat(31)].map((secret) => [1, { secret }]),
    ...durations.map((maxAge) => [1, { secret: SECRET, maxAge }]),
    [1, { secret: SECRET, purpose: 7 }],
    [1],
  ]
  for (const call of calls) {
    const [expected, actual] = [addon, edge].map((entry) => {
      try {
        return entry.encryptCookie(...call).length
      } catch ({ code, status, message }) {
        return { code, status, message }
      }
    })
    assert.deepEqual(actual, expected)
  }
})

test('a faulty option that the middleware acts on is refused by both, and named', async (t) => {
  captureLogs(t)
  const patterns = ['/u/:id', '/u/[id]', '/a/**/b', '/a*b', '/a**', '/a?b', '/a%2Fb', '/%20', '', /a/, 7]
  const faults = [
    { route: {} },
    { secret: undefined },
    { routes: [] },
    { routes: { protect: ['/a'] } },
    ...patterns.map((pattern) => ({ routes: { protected: [pattern] } })),
    ...[{ '/a': [] }, { '/a': [undefined] }, new Map(), ['/a'], () => {}].map((roles) => ({ routes: { roles } })),
    ...['10.0.0.0/33', '10.0.0', '::/129', 'a'].map((range) => ({ routes: { addresses: { '/': [range] } } })),
    ...['login', '//a.test', 'ftp://a.test'].map((loginPath) => ({ routes: { loginPath } })),
    { routes: { forbiddenPath: 'https://a.test' } },
    { routes: { protectedByDefault: 'yes' } },
    ...['app.test', 'https://app.test?a', 'https://u@app.test'].map((appUrl) => ({ appUrl })),
    ...[{ name: 'a b' }, { domain: 'a.test:1' }, { sameSite: 'Lax' }, { secur: 1 }].map((cookie) => ({ cookie })),
    ...[{ maxAge: 0 }, { idleTimeout: 'soon' }, { idle: 1 }].map((session) => ({ session })),
    ...[{ strategy: 'none' }, { trustedOrigins: ['https://*.a.test'] }, { headerName: 'a b' }].map((csrf) => ({
      csrf,
    })),
    ...[true, -1, 1.5, {}].map((trustProxy) => ({ trustProxy })),
    ...[{ locales: [] }, { locales: ['en'], defaultLocale: 'de' }].map((i18n) => ({ i18n })),
    { proxy: { mount: '/a/*' } },
    { refreshThreshold: 'soon' },
  ]
  for (const fault of faults) {
    const named = async (entry) => {
      const response = await entry.authMiddleware({ ...BASE, ...fault })(new NextRequest('http://localhost/'))
      assert.equal(response.headers.get('x-gatehouse-error'), 'misconfigured', JSON.stringify(fault))
      return /^`[^`]+`/.exec((await response.json()).error)[0]
    }
    assert.equal(await named(edge), await named(addon))
  }
})
