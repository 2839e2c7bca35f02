// What the contract's options put on the wire.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { after, before, describe, test } from 'node:test'
import { createApiClient, getServerSession, verifyJwt } from 'next-gatehouse'
import { WebSocket, WebSocketServer } from 'ws'
import { assertError, captureLogs, DOORS, PASSWORD, SECRET, setup, startRedis, until } from '../support/index.mjs'
import { answer, jwt, scripted, sessionFrom, signedIn, USER } from './answers.mjs'

const [TOKEN, NEXT, REFRESH] = ['tk-9f8e7d6c5b4a39281706', 'tk-1a2b3c4d5e6f70819203', 'rf-0123456789abcdef']
const CLIENT = 'cl-5d41402abc4b2a76b971'
const cookies = (...lines) => ({ 'set-cookie': lines })
const cookiesOf = ({ headers }) => headers.cookie?.split('; ').toSorted()
const requestOf = (browser, headers) =>
  new Request('http://localhost:3000/', { headers: { cookie: browser.cookieHeader(), ...headers } })

describe('a token goes back as the contract says, on every kind of call', () => {
  let redis
  before(async () => (redis = await startRedis()))
  after(() => redis.close())

  const CONTRACTS = {
    'scheme and carry': {
      backend: { scheme: 'Token', carry: ['header.client', 'header.uid', 'cookie.shard'] },
      login: answer(USER, { authorization: `Token ${TOKEN}`, client: CLIENT, uid: 'a@b.test', ...cookies('shard=2') }),
      seen: ({ headers }) => [headers.authorization, headers.client, headers.uid, headers.cookie],
      expected: [`Token ${TOKEN}`, CLIENT, 'a@b.test', 'shard=2'],
    },
    'a signed session cookie with CSRF': {
      backend: {
        prepare: '/csrf',
        login: { acceptOn: [302] },
        read: { accessToken: 'cookie.*session' },
        csrf: { header: 'x-xsrf-token', accessCookie: 'XSRF' },
        origin: 'https://trusted.test',
      },
      login: answer('<a>Moved</a>', cookies(`app_session=${TOKEN}`, 'app_session.sig=s', '__Host-XSRF=b%3D'), 302),
      seen: (call) => [cookiesOf(call), call.headers['x-xsrf-token'], call.headers.origin],
      expected: [['__Host-XSRF=b%3D', 'app_session.sig=s', `app_session=${TOKEN}`], 'b=', 'https://trusted.test'],
    },
  }

  for (const [name, { backend: contract, login, seen, expected }] of Object.entries(CONTRACTS)) {
    for (const [door, inRedis] of DOORS.flatMap((each) => [false, true].map((stored) => [each, stored]))) {
      test(`${name}, through the ${door} door${inRedis ? ', kept in Redis' : ''}`, async (t) => {
        const stored = inRedis && { store: redis.store, session: { storage: 'store' } }
        const options = { backend: { ...contract, me: { always: true } }, ...stored }
        const { backend, browser, config, door: opened } = await setup(t, { door, config: options })
        backend.on('/auth/login', login)
        backend.on('/auth/me', answer(USER))
        await sessionFrom(await browser.login())
        await browser.post('/api/proxied', {}, { headers: { client: 'forged', 'x-xsrf-token': 'forged' } })
        await createApiClient(config, { request: requestOf(browser) }).get('/direct')
        if (door !== 'web') {
          const server = new WebSocketServer({ server: backend.server })
          const headers = { cookie: browser.cookieHeader(), origin: opened.origin }
          const client = new WebSocket(`${opened.origin.replace('http', 'ws')}/api/live`, { headers })
          const [[, handshake]] = await Promise.all([once(server, 'connection'), once(client, 'open')])
          client.terminate()
          assert.deepEqual(seen(handshake), expected)
        }
        await browser.logout()
        for (const path of ['/auth/me', '/proxied', '/direct', '/auth/logout']) {
          assert.deepEqual(seen(backend.callsTo(path)[0]), expected, path)
        }
      })
    }
  }
})

test('a call may have a scheme of its own, and a scheme before the token in an answer is dropped', async (t) => {
  const contract = { scheme: 'JWT', refresh: { scheme: 'Refresh', send: { refreshToken: 'bearer' } } }
  const routes = { '/auth/login': { token: `JWT ${TOKEN}`, refresh: REFRESH, user: USER } }
  const { backend, browser } = await signedIn(t, routes, { backend: contract })
  await browser.fetch('/api/notes')
  await browser.refresh()
  const sent = ['/notes', '/auth/refresh'].map((path) => backend.callsTo(path)[0].headers.authorization)
  assert.deepEqual(sent, [`JWT ${TOKEN}`, `Refresh ${REFRESH}`])
})

test('carried values outlast a refresh that leaves them out, and only the opaque ones are masked', async (t) => {
  const uid = '3f2b8c1e-aaaa-4bbb-8ccc-0123456789ab'
  const routes = {
    '/auth/login': answer({ token: TOKEN, refresh: REFRESH, user: { id: uid } }, { client: CLIENT, uid, shard: '1' }),
    '/auth/refresh': answer({ token: NEXT }, { client: ' ', shard: '2' }),
    '/notes': answer({ client: CLIENT, uid }, { client: CLIENT }),
  }
  const contract = { carry: ['header.client', 'header.uid', 'header.shard'], me: false }
  const { backend, browser } = await signedIn(t, routes, { backend: contract })
  await browser.refresh()
  const response = await browser.fetch('/api/notes')
  assert.deepEqual([await response.json(), response.headers.get('client')], [{ client: '*'.repeat(23), uid }, null])
  const [{ token, headers }] = backend.callsTo('/notes')
  assert.deepEqual([token, headers.client, headers.uid, headers.shard], [NEXT, CLIENT, uid, '2'])
})

test("a refresh cookie's signature and expiry are no tokens, and go back with it", async (t) => {
  const signed = (n) => [`app_refresh.sig=sig${n}`, `app_refresh=${REFRESH}${n}`, `app_refresh_exp=${n}`]
  const grant = (n) => answer({ jwt: TOKEN + n, user: USER }, cookies(...signed(n), 'theme=dark'))
  const { backend, browser } = await signedIn(t, { '/auth/login': grant(1), '/auth/refresh': grant(2) })
  await browser.refresh()
  await browser.logout()
  const sent = ['/auth/refresh', '/auth/logout'].map((path) => cookiesOf(backend.callsTo(path)[0]))
  assert.deepEqual(sent, [signed(1), signed(2)])
})

test('a challenge in a cookie goes back under the prefixed name that it came with', async (t) => {
  const secondFactor = { path: '/mfa', when: 'body.mfa', challenge: 'cookie.step' }
  const routes = {
    '/auth/login': answer({ mfa: true }, cookies('__Secure-step=abc%3D')),
    '/mfa': { token: TOKEN, user: USER },
  }
  const { backend, browser } = await signedIn(t, routes, { backend: { secondFactor } })
  assert.ok((await sessionFrom(await browser.post('/api/auth/second-factor', { code: '1' }))).isAuthenticated)
  assert.equal(backend.callsTo('/mfa')[0].headers.cookie, '__Secure-step=abc%3D')
})

test('two cookies that fit a * are a fault that names both', async (t) => {
  captureLogs(t)
  const routes = { '/auth/login': answer({}, cookies(`a_session=${TOKEN}`, `b_session=${NEXT}`)) }
  const { browser } = await scripted(t, routes, { backend: { read: { accessToken: 'cookie.*session' } } })
  assert.match(await assertError(await browser.login(), 502, 'backend_bad_response'), /a_session and b_session/)
})

describe('prepare', () => {
  const contract = {
    prepare: '/csrf',
    logins: { link: '/link' },
    secondFactor: { path: '/mfa', when: 'body.mfa' },
    read: { accessToken: 'cookie.sid' },
    csrf: { header: 'x-xsrf', accessCookie: 'xsrf' },
    origin: 'app',
    me: false,
  }
  const prepared = answer('<form></form>', cookies('xsrf=a%3D', 'sid=anonymous'))
  const start = (t, routes) => scripted(t, { 'GET /csrf': prepared, ...routes }, { backend: contract })
  const seen = (call) => [cookiesOf(call), call.headers['x-xsrf'], call.headers.origin]

  for (const [route, path] of Object.entries({
    login: '/auth/login',
    register: '/auth/register',
    'login/link': '/link',
  })) {
    test(`gives its cookies to auth/${route}, and its CSRF value stands if that brings none`, async (t) => {
      const { backend, browser, door } = await start(t, { [path]: answer({}, cookies(`sid=${TOKEN}`)) })
      await sessionFrom(await browser.post(`/api/auth/${route}`, {}))
      await browser.post('/api/notes', {})
      assert.deepEqual(seen(backend.callsTo(path)[0]), [['sid=anonymous', 'xsrf=a%3D'], 'a=', door.origin])
      assert.deepEqual(seen(backend.callsTo('/notes')[0]), [[`sid=${TOKEN}`, 'xsrf=a%3D'], 'a=', door.origin])
    })
  }

  test('is not made again for the second factor, which goes on in the session of its login', async (t) => {
    const { backend, browser, door } = await start(t, {
      '/auth/login': answer({ mfa: true }, cookies(`sid=${TOKEN}`, 'xsrf=b')),
      '/mfa': answer('', cookies(`sid=${NEXT}`), 204),
    })
    await browser.login()
    await browser.post('/api/auth/second-factor', { code: '1' })
    await browser.post('/api/notes', {})
    assert.equal(backend.callsTo('/csrf').length, 1)
    assert.deepEqual(seen(backend.callsTo('/mfa')[0]), [[`sid=${TOKEN}`, 'xsrf=b'], 'b', door.origin])
    assert.deepEqual(seen(backend.callsTo('/notes')[0]), [[`sid=${NEXT}`, 'xsrf=b'], 'b', door.origin])
  })

  test("does not let an anonymous session's cookie beside errors sign anyone in", async (t) => {
    const { browser } = await start(t, { '/auth/login': answer({ errors: ['Wrong'] }, cookies(`sid=${TOKEN}`)) })
    assert.deepEqual([(await browser.login()).status, browser.cookies.size], [401, 0])
  })

  test('that fails is named, and the password is not sent', async (t) => {
    captureLogs(t)
    const { backend, browser } = await start(t, { 'GET /csrf': answer({}, {}, 404) })
    assert.match(await assertError(await browser.login(), 502, 'backend_bad_response'), /prepare answer has status 404/)
    assert.equal(backend.counts.login, 0)
  })
})

test('with a query, the fields and tokens are its variables', async (t) => {
  const call = (query, more) => ({ path: '/graphql', query, ...more })
  const contract = {
    login: call('LOGIN', { fields: { username: 'input.name' }, body: { app: 1 } }),
    refresh: call('RENEW', { send: { refreshToken: 'body.old' } }),
    me: call('ME', { method: 'GET' }),
    read: { accessToken: 'body.data.auth.token', refreshToken: 'body.data.auth.renewal' },
  }
  const routes = {
    'POST /graphql': { data: { auth: { token: TOKEN, renewal: REFRESH } } },
    'GET /graphql': { data: { viewer: USER } },
  }
  const { backend, browser, session } = await signedIn(t, routes, { backend: contract })
  await browser.refresh()
  const [login, me, refresh] = backend.requests
  assert.deepEqual(login.fields, { query: 'LOGIN', variables: { input: { name: 'demo' }, password: PASSWORD, app: 1 } })
  assert.deepEqual([me.target, me.token, session.user], ['/graphql?query=ME&variables=%7B%7D', TOKEN, USER])
  assert.deepEqual(refresh.fields, { query: 'RENEW', variables: { old: REFRESH } })
})

test("forwardHeaders takes the named headers along on that call alone, and the contract's own win", async (t) => {
  const contract = {
    login: { forwardHeaders: ['X-Captcha-Token', 'x-key'] },
    me: { forwardHeaders: ['x-tenant'] },
    headers: { 'x-key': 'ours' },
  }
  const { backend, browser, config } = await setup(t, { config: { backend: contract, session: { validateEvery: 0 } } })
  const headers = { 'x-captcha-token': 'solved', 'x-key': 'theirs', 'x-tenant': 'acme' }
  await sessionFrom(await browser.post('/api/auth/login', { username: 'demo', password: PASSWORD }, { headers }))
  const seen = (path) => Object.keys(headers).map((name) => backend.callsTo(path).at(-1).headers[name])
  assert.deepEqual(seen('/auth/login'), ['solved', 'ours', undefined])

  const asked = backend.counts.me
  await until(async () => (await getServerSession(config, requestOf(browser, headers))) && backend.counts.me > asked)
  assert.deepEqual(seen('/auth/me'), [undefined, 'ours', 'acme'])
})

test('backend.roles adds to the usual roles, and session.roles replaces both', async (t) => {
  const user = { id: 7, role: 'member', meta: { roles: ['editor', 'member'] }, teams: ['red'] }
  const routes = { '/auth/login': { token: TOKEN, user } }
  const roles = async (session) =>
    (await signedIn(t, routes, { backend: { roles: ['meta.roles'] }, session })).session.roles
  assert.deepEqual(await roles(), ['member', 'editor'])
  assert.deepEqual(await roles({ roles: 'teams' }), ['red'])
})

test('me.always brings the roles that a login and a refresh leave out', async (t) => {
  const grant = { token: TOKEN, refresh: REFRESH, user: USER }
  const routes = { '/auth/login': grant, '/auth/refresh': grant, '/auth/me': { id: 7, name: 'Other' } }
  const { backend, browser, session } = await signedIn(t, routes, { backend: { me: { always: true } } })
  assert.deepEqual([session.user, session.roles, backend.counts.me], [USER, [], 1])
  backend.on('/auth/me', answer({ id: 7, role: { name: 'Editor' } }))
  assert.deepEqual((await sessionFrom(await browser.refresh())).roles, ['Editor'])
})

test('refresh.early renews a token from half of its life on', async (t) => {
  const routes = { '/auth/login': { token: TOKEN, expiresIn: 3, user: USER }, '/auth/refresh': { token: NEXT } }
  const refresh = { send: { accessToken: 'bearer' }, early: true }
  const { browser, session } = await signedIn(t, routes, { backend: { refresh, me: false }, refreshThreshold: 0 })
  await until(() => Date.now() > session.accessTokenExpiresAt - 1500)
  assert.equal((await browser.json('/api/notes')).token, NEXT)
})

test('every call has a User-Agent, and keeps the one that it was given', async (t) => {
  const { backend, browser, config } = await setup(t, { login: 'demo' })
  await browser.fetch('/api/none')
  await browser.fetch('/api/own', { headers: { 'user-agent': 'Mozilla/5.0' } })
  await createApiClient(config, { request: requestOf(browser) }).get('/direct')
  const token = `${Buffer.from('{"alg":"RS256","kid":"k"}').toString('base64url')}.${jwt({}).split('.')[1]}.c2ln`
  await assert.rejects(verifyJwt(token, { jwksUrl: `${backend.url}/jwks` }))
  assert.deepEqual(Object.fromEntries(backend.requests.map(({ path, headers }) => [path, headers['user-agent']])), {
    '/auth/login': 'next-gatehouse',
    '/none': 'next-gatehouse',
    '/own': 'Mozilla/5.0',
    '/direct': 'next-gatehouse',
    '/jwks': 'next-gatehouse',
  })
})

test('a backend that limits logins is reported once, and only where no address is known', async (t) => {
  const logs = captureLogs(t)
  const limited = { '/auth/login': answer({}, {}, 429) }
  const known = await scripted(t, limited, { trustProxy: 1, backend: { addressHeader: 'x-visitor' } })
  await known.browser.post('/api/auth/login', {}, { headers: { 'x-forwarded-for': '203.0.113.7' } })
  assert.deepEqual([known.backend.requests[0].headers['x-visitor'], logs.warn], ['203.0.113.7', []])

  const { browser } = await scripted(t, limited)
  assert.deepEqual([(await browser.login()).status, (await browser.login()).status], [429, 429])
  await until(() => logs.warn.length > 0)
  assert.equal(logs.warn.length, 1)
  assert.match(logs.warn[0], /share one limit.*trustProxy/)
})

describe("a user's name in an answer that names no charset", () => {
  const NAMES = [
    ['UTF-8 with a stray byte', Buffer.concat([Buffer.from('Zoë Müller '), Buffer.of(0xff)]), 'Zoë Müller \uFFFD'],
    ['windows-1252', Buffer.from('José', 'latin1'), 'José', true],
    ['windows-1251', Buffer.from('c8e2e0ed20cfe5f2f0eee2', 'hex'), 'Иван Петров', true],
    ['GBK', Buffer.from('d5c5ceb0bacdcdf5d0a1c3f7', 'hex'), '张伟和王小明', true],
  ]
  for (const [encoding, bytes, name, isGuessed] of NAMES) {
    test(`is read as ${encoding}`, async (t) => {
      const logs = captureLogs(t)
      const body = Buffer.concat([
        Buffer.from(`{"token":"${TOKEN}","user":{"id":7,"name":"`),
        bytes,
        Buffer.from('"}}'),
      ])
      const { browser } = await signedIn(t, { '/auth/login': answer(body) })
      assert.equal((await sessionFrom(await browser.login())).user.name, name)
      await until(() => !isGuessed || logs.warn.length > 0)
      const guesses = logs.warn.map((line) => line.match(/read as ([\w-]+)/)?.[1])
      assert.deepEqual(guesses, isGuessed ? [encoding] : [])
    })
  }
})

const INVALID = [
  [{ scheme: 'Token token=' }, /backend\.scheme.*one word/],
  [{ carry: ['body.uid'] }, /backend\.carry\[0\].*header\.NAME/],
  [{ logins: { 'a/b': '/x' } }, /backend\.logins\.a\/b.*letters/],
  [{ logins: { link: {} } }, /backend\.logins\.link\.path.*not set/],
  [{ login: { acceptOn: [500] } }, /backend\.login\.acceptOn\[0\]/],
  [{ login: { acceptOn: [] } }, /backend\.login\.acceptOn.*empty/],
  [{ login: { forwardHeaders: ['Cookie'] } }, /forwardHeaders\[0\].*cannot be taken/],
  [{ login: { query: '{a}', encoding: 'form' } }, /backend\.login\.encoding.*json/],
  [{ login: { early: true } }, /backend\.login\.early.*not an option/],
]

for (const [backend, message] of INVALID) {
  test(`${JSON.stringify(backend)} is refused by name`, async (t) => {
    captureLogs(t)
    const config = { baseUrl: 'http://127.0.0.1:9', secret: SECRET, backend }
    await assert.rejects(getServerSession(config, new Request('http://localhost/')), { code: 'misconfigured', message })
  })
}
