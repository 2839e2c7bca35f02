import assert from 'node:assert/strict'
import { test } from 'node:test'
import { inspect } from 'node:util'
import * as gatehouse from 'next-gatehouse'
import { createKey, signWithSecret } from '../identity/keys.mjs'
import { CLIENT, beginLogin, startProvider } from '../identity/mock-provider.mjs'
import {
  DOORS,
  PASSWORD,
  SECRET,
  captureLogs,
  createBrowser,
  json,
  openDoor,
  startBackend,
  startRedis,
  until,
} from '../support/index.mjs'
import { CROSS_SITE, middlewareDoor } from './checkpoints.mjs'
import { registerSdk } from './spans.mjs'

const MARKS = {
  wrongPassword: 'marked-wrong-password',
  challenge: 'marked-second-factor-challenge',
  code: 'marked-one-time-code',
  query: 'marked-value-in-a-query',
  apiKey: 'marked-backend-api-key',
  guestKey: 'marked-guest-credential',
  redisPassword: 'marked-redis-password',
  foreignToken: 'marked-token-of-another-library',
  shortSecret: 'marked-short-secret',
  jwtSecret: 'marked-shared-secret-for-jwt-verify',
}
const signingKey = createKey('EdDSA').privatePem

/** Runs apps with every kind of reporting on, and keeps all that they let out. */
function createWatcher(t, door) {
  const seen = { responses: [], events: [], errors: [], results: [] }
  const marks = new Set([...Object.values(MARKS), PASSWORD, SECRET, CLIENT.clientSecret, signingKey.split('\n')[1]])
  const sources = []

  const recording = (inner) => ({
    origin: inner.origin,
    async fetch(...call) {
      const response = await inner.fetch(...call)
      seen.responses.push({
        status: response.status,
        headers: [...response.headers],
        body: await response.clone().text(),
      })
      return response
    },
  })

  async function start(options) {
    const backend = await startBackend()
    t.after(backend.close)
    // The usual echo repeats the token in its body, which is the backend's own doing.
    backend.on('/notes', (_req, res) => json(res, { notes: ['<b>one</b>'] }))
    sources.push(
      () => backend.issued.flatMap(Object.values),
      () => backend.requests.map(({ token }) => token),
    )
    const config = {
      baseUrl: backend.url,
      secret: SECRET,
      debug: true,
      sanitize: true,
      audit: { logger: (event) => seen.events.push(event) },
      onError: (...report) => seen.errors.push(report),
      ...options,
      proxy: { headers: { 'x-api-key': MARKS.apiKey }, ...options?.proxy },
    }
    const opened = await openDoor(door, config)
    t.after(opened.close)
    const browser = createBrowser(recording(opened))
    return { backend, config, browser, pages: browser.via(recording(middlewareDoor(config))) }
  }

  /** Keeps what a server-side call returns or throws. */
  const keep = async (call) => seen.results.push(await (async () => call())().catch((error) => error))
  const allMarks = () => [...marks, ...sources.flatMap((source) => source())].filter(Boolean)
  return { seen, sources, start, keep, allMarks }
}

/** Ways for a backend to fail that bring the tokens in its hands into the answer. */
const faultsWith = (tokens) => [
  (res) => res.destroy(),
  (res) => res.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(tokens).slice(0, -1)),
  (res) => res.writeHead(200).end(`<html>${tokens.accessToken}</html>`),
  (res) => json(res, { unheardOf: tokens.accessToken }),
  (res) => json(res, { token: tokens.accessToken, data: { accessToken: tokens.refreshToken } }),
  (res) => res.writeHead(302, { location: `/next?token=${tokens.accessToken}` }).end(),
  (res) => json(res, tokens, 500),
]

const FLOWS = {
  async passwords({ start, keep }) {
    const { backend, browser, pages, config } = await start({
      refreshGrace: '1ms',
      routes: { protected: ['/account'], roles: { '/api/admin': ['admin'] } },
      guest: { endpoints: ['notes'], credentials: { key: MARKS.guestKey } },
      rateLimit: { login: { max: 1, window: '1h' } },
      proxy: { forwardCookies: ['copy'] },
    })
    await browser.fetch('/api/notes')
    await pages.fetch('/account')
    // A password typed into the wrong field is still a password.
    for (let count = 0; count < 2; count++) await browser.login(MARKS.wrongPassword, { password: MARKS.wrongPassword })
    await browser.fetch('/api/auth/login', { method: 'POST', body: `{"password":"${PASSWORD}"` })
    await browser.post('/api/auth/register', { username: 'new', password: PASSWORD })
    backend.on('/auth/login', (_req, res) => {
      const answer = backend.signIn('demo')
      json(res, {
        ...answer,
        user: {
          ...answer.user,
          password: PASSWORD,
          link: `/x?t=${answer.accessToken}`,
          nested: { ...backend.issued.at(-1) },
        },
      })
    })
    await browser.login()

    backend.on('/careless', ({ call: { token } }, res) =>
      json(res, {}, 201, {
        authorization: token,
        'x-debug': `got ${token}`,
        location: `/x?t=${token}`,
        'set-cookie': `copy=${token}`,
      }),
    )
    backend.on('/broken', (_req, res) => res.destroy())
    for (const path of ['careless', 'broken', 'admin', 'auth/me', 'auth/token', 'x/%2e%2e%2fy'])
      await browser.fetch(`/api/${path}?q=${MARKS.query}`)
    await browser.post('/api/notes', { password: PASSWORD }, CROSS_SITE)
    await pages.fetch(`/account?q=${MARKS.query}`)
    const request = new Request('http://localhost', { headers: { cookie: browser.cookieHeader() } })
    await keep(() => gatehouse.getServerSession(config, request))
    await keep(() => gatehouse.createApiClient(config, { request, throwOnError: true }).get(`/broken?q=${MARKS.query}`))

    const stolen = browser.copy()
    await browser.refresh()
    await until(
      async () => (await browser.fetch('/api/notes')) && (await stolen.copy().fetch('/api/notes')).status === 401,
    )
    backend.on('/auth/logout', ({ call }, res) => json(res, call.fields, 500))
    await browser.logout()
    await keep(() => gatehouse.getMetrics(config, { format: 'prometheus' }))
  },

  async backendFaults({ start }) {
    // With GET, the password and the refresh token are in the URL that fails.
    const contract = { login: { method: 'GET' }, refresh: { method: 'GET', send: { refreshToken: 'body.token' } } }
    const { backend, browser } = await start({ backend: contract, rateLimit: { login: false } })
    for (const fault of faultsWith(backend.signIn('demo'))) {
      backend.on('/auth/login', (_req, res) => fault(res))
      await browser.login()
      backend.on('/auth/login', (_req, res) => json(res, backend.signIn('demo')))
      await browser.login()
      backend.on('/auth/refresh', (_req, res) => fault(res))
      await browser.refresh()
    }
    await backend.close()
    await browser.refresh()
    await browser.logout()
    await browser.login()
  },

  async secondFactor({ start }) {
    const secondFactor = { path: '/auth/code', when: 'body.mfaRequired', challenge: 'body.mfaToken' }
    const { backend, browser } = await start({ backend: { secondFactor } })
    backend.on('/auth/login', (_req, res) =>
      json(res, { mfaRequired: true, mfaToken: MARKS.challenge, ...backend.signIn('demo') }),
    )
    await browser.login()
    await browser.fetch('/api/notes')
    for (const answer of [
      ({ call }, res) => json(res, { message: `Wrong code for ${call.token} and ${call.fields.mfaToken}` }, 401),
      (_req, res) => json(res, {}),
    ]) {
      backend.on('/auth/code', answer)
      await browser.post('/api/auth/second-factor', { code: MARKS.code })
    }
    assert.equal((await browser.session()).userId, 'demo')
  },

  async openId({ start, sources }, t) {
    const provider = await startProvider(t)
    sources.push(
      () => provider.issued.flatMap((answer) => [answer.access_token, answer.refresh_token, answer.id_token]),
      () =>
        provider
          .callsTo('/token')
          .flatMap(({ fields, headers }) => [fields.code, fields.code_verifier, headers.authorization.slice(6)]),
    )
    const { browser } = await start({ oidc: { issuer: provider.issuer, ...CLIENT } })
    const signIn = async (visit) => browser.fetch(provider.approve(await beginLogin(browser), visit))
    await signIn({ state: 'forged', code: MARKS.code })
    provider.claims = { nonce: 'other' }
    await signIn()
    provider.claims = {}
    await signIn()
    assert.equal((await browser.fetch('/api/notes')).status, 200)
    await browser.refresh()
    await browser.fetch('/api/auth/backchannel-logout', {
      method: 'POST',
      body: new URLSearchParams({ logout_token: provider.issued[0].id_token }),
    })
    provider.on('/token', ({ call }, res) =>
      json(res, { error: 'server_error', error_description: call.body.toString() }, 500),
    )
    await browser.refresh()
    await signIn()
    await browser.logout()
  },

  async brokered({ start }) {
    const { backend, browser } = await start({ backend: { authorize: '/auth/sso', exchange: '/auth/exchange' } })
    for (const answer of [
      ({ call }, res) => json(res, call.fields, 400),
      (_req, res) => json(res, backend.signIn('demo')),
    ]) {
      backend.on('/auth/exchange', answer)
      const state = new URL(await beginLogin(browser)).searchParams.get('state')
      await browser.fetch(`/api/auth/callback?code=${MARKS.code}&state=${state}`)
    }
    assert.equal((await browser.session()).userId, 'demo')
  },

  async otherLibraries({ start, keep, sources }) {
    const forged = await signWithSecret({ sub: 'demo' }, 'another secret, of thirty-two bytes or more')
    sources.push(() => [forged.split('.')[2]])
    const verify = { secret: MARKS.jwtSecret }
    const mint = { issuer: 'app', audience: 'api', privateKey: signingKey }
    for (const options of [
      { getToken: () => MARKS.foreignToken },
      { getToken: () => `${MARKS.foreignToken}\n` },
      { getToken: () => JSON.parse(MARKS.foreignToken) },
      { getToken: () => forged, jwt: { verify } },
      { getUser: () => ({ id: 'demo', accessToken: MARKS.foreignToken }), jwt: { mint } },
      { devLogin: { demo: { id: 'demo' } }, jwt: { mint } },
    ]) {
      const { browser } = await start(options)
      await browser.post('/api/auth/login', { devUser: 'demo' })
      for (const path of ['notes', 'auth/session', 'auth/jwks']) await browser.fetch(`/api/${path}`)
    }
    await keep(() => gatehouse.verifyJwt(forged, verify))
  },

  async redis({ start, seen }, t) {
    const redis = await startRedis({ password: MARKS.redisPassword })
    t.after(redis.close)
    const { browser } = await start({ store: { redis: redis.url }, session: { storage: 'store' } })
    await browser.login()
    assert.equal((await browser.refresh()).status, 200)
    for (const key of await redis.keys()) seen.results.push(key, await redis.command('GET', key).catch(() => ''))
    await redis.stop()
    await browser.refresh()
    await browser.login()
  },

  async badConfiguration({ start, keep }) {
    for (const options of [
      { secret: MARKS.shortSecret },
      { secret: { value: SECRET } },
      { secrets: SECRET },
      { baseUrl: `http://user:${MARKS.apiKey}@` },
      { store: { redis: `redis//:${MARKS.redisPassword}@127.0.0.1` } },
      { proxy: { headers: { 'x-api-key': `${MARKS.apiKey}\n.` } } },
      { oidc: { issuer: 'nowhere', ...CLIENT } },
      { jwt: { verify: { publicKey: signingKey } } },
      { jwt: { mint: { issuer: 'app', audience: 'api', privateKey: signingKey.slice(0, -12) } } },
      { tls: { cert: signingKey, key: signingKey } },
    ]) {
      const { browser, pages, config } = await start(options)
      assert.equal((await browser.fetch('/api/auth/session')).status, 500, inspect(options))
      await pages.fetch('/account')
      await keep(() => gatehouse.getServerSession(config, new Request('http://localhost')))
    }
    await keep(() => gatehouse.encryptCookie(PASSWORD, { secret: MARKS.shortSecret }))
  },
}

const exporter = registerSdk()
const spellings = (mark) => [
  mark,
  encodeURIComponent(mark),
  new URLSearchParams({ m: mark }).toString().slice(2),
  btoa(mark).slice(0, -4),
]

for (const door of DOORS) {
  test(`no token, password or secret is in any response, log line, event, span or error of any flow, at the ${door} door`, async (t) => {
    const logs = captureLogs(t)
    const watcher = createWatcher(t, door)
    for (const flow of Object.values(FLOWS)) await flow(watcher, t)

    // The search means something only if every channel has carried what it can.
    await until(() => new Set(watcher.seen.events.map(({ type }) => type)).size === 10, { what: 'all ten event types' })
    const spans = exporter
      .getFinishedSpans()
      .map(({ name, attributes, events, status }) => ({ name, attributes, events, status }))
    assert.ok(door === 'own' || spans.some(({ name }) => name === 'gatehouse.refresh'))
    const channels = { ...watcher.seen, spans, debug: logs.log, warnings: logs.warn, errorLog: logs.error }

    const marks = [...new Set(watcher.allMarks())].flatMap(spellings)
    const leaks = Object.entries(channels).flatMap(([channel, items]) => {
      assert.ok(items.length > 0, `nothing was seen in ${channel}`)
      const texts = items.map((item) =>
        inspect(item, { depth: null, showHidden: true, maxStringLength: null, maxArrayLength: null }),
      )
      return texts.filter((text) => marks.some((mark) => text.includes(mark))).map((text) => `${channel}: ${text}`)
    })
    assert.deepEqual(leaks, [])
  })
}
