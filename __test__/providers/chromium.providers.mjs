// One flow in Chromium, against each real server. `npm run test:providers` installs them and runs this.
import assert from 'node:assert/strict'
import { after, before, describe, mock, test } from 'node:test'
import { createNodeHandler } from 'next-gatehouse/node'
import { folder, gatehouse } from '../cli/run.mjs'
import { createKey } from '../identity/keys.mjs'
import { closeContext, fetchInPage, launchChromium } from '../support/chromium.mjs'
import { SECRET, captureLogs, listen, sleep, until } from '../support/index.mjs'
import { SERVERS, startOidcProvider } from './real/servers.mjs'

// oidc-provider warns of its in-memory store each time it starts.
captureLogs({ mock })
mock.method(console, 'info', () => {})

let chromium
before(async () => (chromium = await launchChromium()))
after(() => chromium.close())

/** Starts a server for the suite. The app is on `localhost` and the server on `127.0.0.1`, which are two sites. */
function useServer(startServer) {
  let app, origin, server, handler
  const showPage = (res) => res.setHeader('content-type', 'text/html').end('<!doctype html><title>App</title>')
  before(async () => {
    app = await listen((req, res) => handler(req, res, () => showPage(res)))
    origin = `http://localhost:${app.port}`
    server = await startServer(origin)
  })
  after(() => Promise.all([app.close(), server?.close()]))

  /** A new browser, and a server that has granted nothing. `identity` gives the app's way in. */
  return async function start(t, identity = ({ oidc }) => ({ oidc })) {
    const routes = { redirectAuthenticatedTo: '/home' }
    handler = createNodeHandler({ baseUrl: server.api, secret: SECRET, routes, ...identity(server) })
    const earlier = await server.order({ revoke: true, tokenLife: 3600 })
    const context = await chromium.newContext()
    context.setDefaultTimeout(20_000)
    t.after(() => closeContext(context))
    const callbacks = []
    context.on(
      'request',
      (request) => request.url().startsWith(`${origin}/api/auth/callback`) && callbacks.push(request),
    )

    async function begin(returnTo = '/home') {
      const page = await context.newPage()
      await page.goto(`${origin}/api/auth/login?returnTo=${returnTo}`)
      assert.notEqual(new URL(page.url()).origin, origin, `The server sent the login back: ${page.url()}`)
      return page
    }

    /** Waits until the page is back at the app, and gives its path and query. */
    async function landing(page) {
      await page.waitForURL(`${origin}/**`)
      // With a Strict cookie, the callback is a page that moves on by itself.
      if (await page.$('meta[http-equiv=refresh]').catch(() => true)) await page.waitForURL(`${origin}/*`)
      assert.equal(await page.title(), 'App', await page.content())
      return decodeURIComponent(page.url().slice(origin.length))
    }

    async function signIn() {
      const page = await begin()
      await server.approve(page)
      assert.equal(await landing(page), '/home')
      return page
    }

    /** `[accepted, refused]` since the test began. */
    async function refreshes() {
      const { accepted, refused } = await server.order()
      return [accepted - earlier.accepted, refused - earlier.refused]
    }

    return { origin, server, context, callbacks, begin, landing, signIn, refreshes }
  }
}

async function assertWholeLife({ origin, server, context, signIn, refreshes }) {
  const page = await signIn()
  const { userId } = await fetchInPage(page, '/api/auth/session')
  assert.equal(String((await fetchInPage(page, '/api/notes')).id), userId)
  assert.equal((await context.cookies(origin)).length, 1)
  assert.equal(await page.evaluate(() => document.cookie), '')

  await fetchInPage(page, '/api/auth/refresh', 'POST')
  assert.deepEqual([await refreshes(), (await fetchInPage(page, '/api/notes')).status], [[1, 0], 200])

  const { logoutUrl } = await fetchInPage(page, '/api/auth/logout', 'POST')
  assert.equal((await fetchInPage(page, '/api/notes')).status, 401)
  await until(async () => (await server.order()).refreshTokens === 0, { what: 'the refresh token to be revoked' })
  return { page, logoutUrl }
}

for (const [name, startServer] of Object.entries(SERVERS)) {
  describe(`at ${name}`, () => {
    const start = useServer(startServer)

    test('a user logs in, refreshes and logs out, which revokes the refresh token', async (t) => {
      const flow = await start(t)
      const { page, logoutUrl } = await assertWholeLife(flow)
      if (!flow.server.confirmLogout) return assert.equal(logoutUrl, undefined)
      await page.goto(logoutUrl)
      await flow.server.confirmLogout(page)
      assert.equal(await flow.landing(page), '/')
    })

    test('a user who cancels lands on the login page, and can try again', async (t) => {
      const { server, begin, landing, signIn } = await start(t)
      const page = await begin('/notes')
      await server.cancel(page)
      assert.equal(await landing(page), '/login?error=forbidden&returnTo=/notes')
      assert.equal((await fetchInPage(page, '/api/auth/session')).isAuthenticated, false)
      await signIn()
    })

    test('a user who goes Back, or loads the callback again, stays signed in and lands in the app', async (t) => {
      const { origin, server, callbacks, landing, signIn } = await start(t)
      const page = await signIn()
      await page.goBack()
      // One server shows its form again, one approves at once, and one says that the login is over.
      if (await server.canApprove(page)) await server.approve(page)
      else if (!page.url().startsWith(origin)) await page.goForward()
      assert.equal(await landing(page), '/home')
      await page.goto(callbacks[0].url())
      assert.equal(await landing(page), '/home')
      assert.equal((await fetchInPage(page, '/api/notes')).status, 200)
    })

    test('logins begun in two tabs both finish, each at its own page', async (t) => {
      const { server, begin, landing } = await start(t)
      const tabs = { '/one': await begin('/one'), '/two': await begin('/two') }
      for (const path of ['/two', '/one']) {
        await server.approve(tabs[path])
        assert.equal(await landing(tabs[path]), path)
      }
      for (const page of Object.values(tabs)) assert.equal((await fetchInPage(page, '/api/notes')).status, 200)
    })

    test('a revoked grant ends the session at the next call', async (t) => {
      const { server, signIn, refreshes } = await start(t)
      const page = await signIn()
      await server.order({ revoke: true })
      assert.equal((await fetchInPage(page, '/api/notes')).code, 'session_expired')
      assert.equal((await fetchInPage(page, '/api/auth/session')).isAuthenticated, false)
      assert.deepEqual(await refreshes(), [0, 1])
    })

    test('a new signing key costs no session, and the next login works', async (t) => {
      const { server, signIn, refreshes } = await start(t)
      const read = async (url) => (await fetch(url)).json()
      const { jwks_uri: keys } = await read(`${server.oidc.issuer}/.well-known/openid-configuration`)
      const page = await signIn()
      const [old] = (await read(keys)).keys
      await server.order({ rotateKey: true })
      assert.ok((await read(keys)).keys.every(({ kid }) => kid !== old.kid))
      assert.equal((await fetchInPage(page, '/api/auth/refresh', 'POST')).isAuthenticated, true)
      assert.deepEqual([await refreshes(), (await fetchInPage(page, '/api/notes')).status], [[1, 0], 200])
      assert.equal((await fetchInPage(await (await start(t)).signIn(), '/api/notes')).status, 200)
    })

    test('twenty parallel calls at expiry spend the refresh token once', async (t) => {
      const { server, signIn, refreshes } = await start(t)
      await server.order({ tokenLife: 3 })
      const page = await signIn()
      await sleep(3100)
      await server.order({ tokenLife: 3600 })
      const statuses = await page.evaluate(() =>
        Promise.all(Array.from({ length: 20 }, async (_, at) => (await fetch(`/api/notes/${at}`)).status)),
      )
      assert.deepEqual([statuses, await refreshes()], [Array(20).fill(200), [1, 0]])
      await fetchInPage(page, '/api/auth/refresh', 'POST')
      assert.deepEqual(await refreshes(), [2, 0])
    })

    test('doctor tells the right secret from a wrong one', async (t) => {
      const { origin, server } = await start(t)
      const { issuer, clientId, clientSecret } = server.oidc
      const outcomes = []
      for (const secret of [clientSecret, 'a-wrong-secret']) {
        const env = { APP_URL: origin, OIDC_CLIENT_ID: clientId, OIDC_CLIENT_SECRET: secret }
        const { code, stdout } = await gatehouse(['doctor', '--issuer', issuer, '--json'], { cwd: folder(t), env })
        outcomes.push(code, JSON.parse(stdout).steps.find((step) => step.name === 'client').outcome)
      }
      assert.deepEqual(outcomes, [0, 'ok', 1, 'failed'])
    })

    if (name !== 'oidc-provider') {
      test('with `oauth2` and no OpenID, a user logs in, refreshes and logs out', async (t) => {
        const { logoutUrl } = await assertWholeLife(await start(t, ({ oauth2 }) => ({ oauth2 })))
        assert.equal(logoutUrl, undefined)
      })
    }

    if (name !== 'Doorkeeper') {
      test('a logout with the ID token as its hint comes back to the app', async (t) => {
        const { server, landing, signIn } = await start(t, ({ oidc }) => ({
          oidc: { ...oidc, logout: { idTokenHint: true } },
        }))
        const page = await signIn()
        const { logoutUrl } = await fetchInPage(page, '/api/auth/logout', 'POST')
        await page.evaluate((url) => location.assign(url), logoutUrl)
        await page.waitForURL((url) => url.searchParams.has('id_token_hint'))
        await server.confirmLogout(page)
        assert.equal(await landing(page), '/')
      })
    }
  })
}

describe('at oidc-provider, with a client of another kind', () => {
  const key = createKey('RS256')
  const client = (origin) => ({
    client_id: 'keyed',
    token_endpoint_auth_method: 'private_key_jwt',
    jwks: { keys: [key.jwk] },
    grant_types: ['authorization_code', 'refresh_token'],
    redirect_uris: [`${origin}/api/auth/callback`],
  })
  const start = useServer((origin) => startOidcProvider(origin, { clients: [client(origin)] }))

  test('a private key serves for the login, the refresh and the revocation', async (t) => {
    const own = { clientId: 'keyed', clientSecret: undefined, privateKey: key.privatePem }
    await assertWholeLife(await start(t, ({ oidc }) => ({ oidc: { ...oidc, ...own } })))
  })

  for (const sameSite of ['lax', 'strict']) {
    test(`a posted callback signs the user in, with a ${sameSite} cookie`, async (t) => {
      const params = { prompt: 'consent', response_mode: 'form_post' }
      const { callbacks, signIn } = await start(t, ({ oidc }) => ({ oidc: { ...oidc, params }, cookie: { sameSite } }))
      assert.equal((await fetchInPage(await signIn(), '/api/notes')).status, 200)
      assert.equal(callbacks[0].method(), 'POST')
    })
  }
})
