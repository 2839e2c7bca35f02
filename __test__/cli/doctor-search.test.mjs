// How doctor searches, and what it says when it fails. That it finds each real backend is a step of their scenario.
import assert from 'node:assert/strict'
import { text } from 'node:stream/consumers'
import { describe, test } from 'node:test'
import { startDeviseTokenAuth } from '../backends/mocked/devise-token-auth.mjs'
import * as real from '../backends/real/index.mjs'
import { recordings } from '../backends/recorded.mjs'
import { startTap } from '../backends/tap.mjs'
import { startRealProvider } from '../identity/real-provider.mjs'
import { json, listen } from '../support/index.mjs'
import { DEMO, doctor, loginWith, reportOn, started } from './doctor.mjs'
import { folder } from './run.mjs'

const WRONG = 'wrong-password'

/** A server of these routes, each a JSON body or a handler. It keeps the paths that were sent a password. */
async function serve(t, routes, otherwise = (_req, res) => json(res, {}, 404)) {
  const [paths, withPassword] = [[], []]
  const server = await listen(async (req, res) => {
    const body = await text(req)
    paths.push(req.url)
    if (/correct.horse|wrong-password/.test(body)) withPassword.push(req.url)
    const route = routes[req.url] ?? otherwise
    return typeof route === 'function' ? route(req, res, body) : json(res, route)
  })
  t.after(server.close)
  return { url: server.url, paths, withPassword }
}

const takes = (...names) => {
  const schema = { properties: Object.fromEntries(names.map((name) => [name, {}])) }
  return { post: { requestBody: { content: { 'application/json': { schema } } } } }
}

describe("doctor's search", { concurrency: 2 }, () => {
  for (const stack of [['session'], ['knox'], ['graphql_jwt'], ['dj_rest_auth']]) {
    test(`a wrong password is sent once to Django with ${stack}, and is named as the cause`, async (t) => {
      const backend = await started(t, () => real.startDjango(...stack))
      const tap = await started(t, () => startTap(backend.url))
      const report = await reportOn({ url: tap.url, account: { ...backend.account, password: WRONG } })
      assert.match(report.cause, /^Check the password/)
      assert.equal(tap.calls.filter(({ body, headers }) => body.includes(WRONG) || headers.authorization).length, 1)
    })
  }

  test('django-graphql-jwt is found at a path with a last slash', async (t) => {
    const { url, account } = await started(t, () => real.startDjango('graphql_jwt'))
    const forward = async (_req, res, body) => {
      const reply = await fetch(`${url}/graphql`, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body,
      })
      json(res, await reply.json(), reply.status)
    }
    const report = await reportOn({ ...(await serve(t, { '/graphql/': forward })), account })
    assert.equal(report.config, "backend: presets.graphqlJwt({ path: '/graphql/' }),\nproxy: { appendSlash: true },")
  })

  test('a refusal that comes as a 200, in words that nobody knows, is not tried again', async (t) => {
    const server = await serve(t, { '/login': { antwort: 'Falsches Passwort' } })
    assert.equal((await reportOn({ ...server, account: { ...DEMO, password: WRONG } })).ok, false)
    assert.deepEqual(server.withPassword, ['/login'])
  })

  test('a guard that answers 401 for a whole prefix is not taken for a login', async (t) => {
    const routes = {
      '/api/login': (_req, res, body) => (body === '{}' ? json(res, {}, 400) : json(res, { token: 'opaque' })),
    }
    const server = await serve(t, routes, ({ url }, res) =>
      url.startsWith('/auth/') ? json(res, { path: url, time: Date.now() }, 401) : json(res, {}, 404),
    )
    assert.equal((await reportOn(server)).ok, true)
    assert.deepEqual(new Set(server.withPassword), new Set(['/api/login']))
  })

  test('a site that answers every path with a page is never sent the password', async (t) => {
    const server = await serve(t, {}, (_req, res) => res.end('<!doctype html>'))
    assert.match((await reportOn(server)).error, /No known login path/)
    assert.deepEqual(server.withPassword, [])
  })

  test('a URL that holds the prefix already gives a preset with none, and --mode chooses its mode', async (t) => {
    const { url, account } = await started(t, () => real.startDjango('djoser', 'jwt'))
    const found = await reportOn({ url: `${url}/auth`, account })
    assert.match(found.config, /^backend: presets\.djoser\({ prefix: '', mode: 'jwt' }\),\nproxy: { appendSlash/)
    assert.equal((await reportOn({ url, account }, '--preset', 'djoser', '--mode', 'jwt')).ok, true)
    const misspelt = await doctor({ url, account }, '--preset', 'djoser', '--mode', 'jtw')
    assert.deepEqual([misspelt.code, /token or jwt/.test(misspelt.stderr)], [2, true])
  })

  test('it takes the scheme that `me` asks for', async (t) => {
    const me = ({ headers }, res) =>
      headers.authorization === 'Token opaque'
        ? json(res, { id: 1 })
        : res.writeHead(401, { 'www-authenticate': 'Token' }).end()
    const server = await serve(t, { '/auth/login': { token: 'opaque' }, '/auth/me': me, '/auth/logout': {} })
    const report = await reportOn(server)
    assert.match(report.config, /scheme: 'Token'/)
    assert.equal((await (await loginWith(t, server, report.config)).session()).userId, '1')
  })

  for (const preset of ['laravelJwt', 'sanctum', 'aspNetIdentity', 'deviseJwt']) {
    test(`it finds the recorded routes of ${preset} below /api`, async (t) => {
      const { account, login, me, refresh, logout } = Object.values(recordings()).find((one) => one.preset === preset)
      const calls = [login, me, refresh, logout].filter(Boolean)
      const server = await serve(t, {}, (req, res, body) => {
        const call = calls.find(({ route }) => route.replace(' ', ' /api') === `${req.method} ${req.url}`)
        if (!call) return json(res, {}, 404)
        return call === login && body === '{}' ? json(res, {}, 422) : call.handler(req, res)
      })
      const report = await reportOn({ ...server, account })
      assert.equal(report.config, `backend: presets.${preset}({ prefix: '/api' }),`, report.stdout)
    })
  }

  test('it finds devise_token_auth', async (t) => {
    const { url, account } = await started(t, startDeviseTokenAuth)
    const report = await reportOn({ url, account })
    assert.deepEqual([report.ok, report.config], [true, 'backend: presets.deviseTokenAuth(),'], report.stdout)
  })

  test('it asks for a `me` where nothing names the user', async (t) => {
    const nameless = await serve(t, { '/auth/login': { token: 'opaque' } })
    assert.match((await reportOn(nameless)).me.detail, /Add `me`/)
    const named = await serve(t, { '/auth/login': { token: 'opaque', user: { id: 1 } } })
    assert.doesNotMatch((await reportOn(named)).me.detail, /Add `me`/)
  })
})

describe('doctor and OpenAPI', { concurrency: 2 }, () => {
  test("it describes the password form of FastAPI's tutorial", async (t) => {
    const backend = await started(t, () => real.startOwnFastapi('form'))
    const report = await reportOn(backend)
    assert.deepEqual([report.preset, report.outcomes], [null, 'ok ok absent absent absent'], report.stdout)
    const browser = await loginWith(t, backend, report.config)
    assert.deepEqual((await browser.session()).roles, ['editor'])
    assert.equal((await browser.json('/api/echo/')).user, 'demo')
  })

  for (const [path, start] of [
    ['/api-token-auth/', /^backend: presets\.drfToken\(\)/],
    ['/v1/get-token/', /scheme: 'Token'/],
  ]) {
    test(`it takes the scheme and the slashes from drf-spectacular's document, for a login at ${path}`, async (t) => {
      const description = 'Token-based authentication with required prefix "Token"'
      const securitySchemes = {
        cookieAuth: { type: 'apiKey', in: 'cookie', name: 'sessionid' },
        tokenAuth: { type: 'apiKey', in: 'header', name: 'Authorization', description },
      }
      const notes = { get: { security: [{ cookieAuth: [] }, { tokenAuth: [] }] } }
      const { requestBody } = takes('uid', 'token').post
      const activation = { post: { requestBody, responses: { 200: requestBody } } }
      const paths = { [path]: takes('username', 'password'), '/notes/': notes, '/activation/': activation }
      const document = { openapi: '3.0.3', paths, components: { securitySchemes } }
      const server = await serve(t, { '/api/schema/?format=json': document, [path]: { token: 'opaque' } })
      const { config } = await reportOn(server)
      assert.match(config, start)
      assert.match(config, /appendSlash: true/)
      assert.doesNotMatch(config, /activation/)
    })
  }

  test('a document cannot send it to another origin', async (t) => {
    const other = await serve(t, {})
    const login = takes('username', 'password')
    const paths = {
      [`${other.url}/login`]: login,
      [`${other.url.slice('http:'.length)}/login`]: login,
      '/token': { post: { requestBody: { $ref: `${other.url}/body.json` } } },
      '/a/rather/long/path/to/the/only/real/sign-in': login,
    }
    const server = await serve(t, {
      '/openapi.json': (_req, res) => res.writeHead(302, { location: `${other.url}/openapi.json` }).end(),
      '/swagger.json': { openapi: '3.1.0', servers: [{ url: `${other.url}/v9` }], paths },
      '/v9/a/rather/long/path/to/the/only/real/sign-in': { token: 'opaque' },
    })
    assert.match((await reportOn(server)).config, /'\/v9\/a\/rather/)
    assert.deepEqual(other.paths, [])
  })

  test('it reads Swagger 2, and sends the password to no route that would register or reset', async (t) => {
    const parameters = ['user', 'password'].map((name) => ({ name, in: 'formData' }))
    const paths = {
      '/token/reset': takes('password'),
      '/auth/signup': takes('password'),
      '/do/authenticate': { post: { parameters } },
    }
    const server = await serve(t, {
      '/swagger.json': { swagger: '2.0', basePath: '/rest', paths },
      '/rest/do/authenticate': (_req, res, body) =>
        json(res, { token: 'opaque' }, /(^|&)user=demo/.test(body) ? 200 : 400),
    })
    assert.equal((await reportOn(server)).ok, true)
    assert.deepEqual(server.withPassword, ['/rest/do/authenticate'])
  })

  test('given only the login, it finds the calls beside it', async (t) => {
    const server = await serve(t, { '/v2/enter': { token: 'opaque' }, '/v2/me': { id: 1 }, '/v2/logout': {} })
    const { config } = await reportOn(server, '--login', '/v2/enter')
    assert.match(config, /me: '\/v2\/me',\s+logout: '\/v2\/logout'/)
  })

  test('a document that is circular or of the wrong shape is passed over', async (t) => {
    const schema = { $ref: '#/components/schemas/Loop' }
    const document = {
      openapi: '3.0.0',
      servers: [{ url: 'http://[' }],
      components: { schemas: { Loop: { allOf: [schema, schema], properties: { next: schema } } } },
      paths: {
        '/a': null,
        '/b': { post: 7 },
        '/login': { post: { parameters: [null], responses: { 200: { schema } } } },
      },
    }
    const server = await serve(t, { '/openapi.json': document, '/auth/login': { token: 'opaque' } })
    assert.equal((await reportOn(server)).ok, true)
  })
})

describe('the cause that doctor names', { concurrency: 2 }, () => {
  test("is CSRF at Django's login page, and the Origin once the token is sent", async (t) => {
    const backend = await started(t, () => real.startDjango('session'))
    const { stdout } = await doctor(backend, '--login', '/accounts/login/')
    assert.match(stdout, /no CSRF token.*`prepare`/)
    assert.doesNotMatch(stdout, /Check the password/)
    const dir = folder(t, { 'backend.json': '{ "origin": "https://app.example" }' })
    const report = await reportOn(backend, '--preset', 'djangoSession', '--backend', `${dir}/backend.json`)
    assert.match(report.cause, /refused the CSRF token or the Origin/)
  })

  test('is CSRF where the token is in no cookie, and the password stays unsent', async (t) => {
    const refuse = (_req, res) => json(res, { status: 422, error: 'Unprocessable Entity' }, 422)
    const server = await serve(t, { '/users/sign_in': refuse })
    assert.match((await reportOn(server)).error, /^\/users\/sign_in refuses a login that has no CSRF token/)
    assert.deepEqual(server.withPassword, [])
  })

  test('is CSRF when a 400 complains of it, and not when its form merely has such a field', async (t) => {
    const refusing = (error) => serve(t, { '/login': (_req, res) => json(res, { errors: [error] }, 400) })
    assert.match((await reportOn(await refusing('The CSRF token is missing.'))).error, /^\/login refuses.*CSRF/)
    assert.match((await reportOn(await refusing('<input name="csrf_token">'))).cause, /^Check the password/)
  })

  test("is the URL's scheme or its path, where that is at fault", async (t) => {
    const { url } = await serve(t, {})
    const { cause, stdout } = await reportOn({ url: url.replace('http:', 'https:') })
    assert.match(cause, /Try http:/)
    assert.doesNotMatch(stdout, /server's log/)
    assert.match((await reportOn({ url: `${url}/wrong` })).error, /without \/wrong/)
  })

  test('is GraphQL, at a path that was given or found', async (t) => {
    const backend = await started(t, () => real.startDjango('graphql_jwt'))
    assert.match((await reportOn(backend, '--login', '/graphql')).cause, /^\/graphql speaks GraphQL.*`query`/)
    const answer = (_req, res, body) =>
      body.includes('__typename') ? json(res, { data: { __typename: 'Query' } }) : json(res, { errors: [] }, 400)
    const server = await serve(t, { '/graphql': answer })
    assert.match((await reportOn(server)).error, /^\/graphql speaks GraphQL/)
    assert.deepEqual(server.withPassword, [])
  })

  test('is an OpenID issuer', async (t) => {
    const provider = await started(t, () => startRealProvider('http://localhost:3000'))
    const issuer = { url: provider.url }
    assert.match((await reportOn(issuer)).error, /is an OpenID issuer.*`oidc\.issuer`.*doctor --issuer http/)
    assert.match((await reportOn(issuer, '--login', '/token')).cause, /is an OpenID issuer/)
  })

  test('is the cookie that holds the token, and its remedy works', async (t) => {
    const login = (_req, res) => {
      res.setHeader('set-cookie', ['XSRF-TOKEN=abc', 'theme=dark', 'connect.sid=s%3Aopaque-value; HttpOnly'])
      json(res, { id: 1 })
    }
    const server = await serve(t, { '/auth/login': login })
    const { cause, stdout } = await reportOn(server)
    assert.match(cause, /"cookie\.connect\.sid"/)
    assert.doesNotMatch(stdout, /body\.NAME|opaque-value/)
    const dir = folder(t, { 'backend.json': /{.*}/.exec(cause)[0] })
    assert.equal((await reportOn(server, '--backend', `${dir}/backend.json`)).ok, true)
  })
})
