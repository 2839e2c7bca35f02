import assert from 'node:assert/strict'
import { test } from 'node:test'
import { assertError, createBrowser, json, parseSetCookie } from '../support/index.mjs'
import { eachDoor } from '../support/suite.mjs'

const CDN_HEADERS = [
  'cdn-cache-control',
  'vercel-cdn-cache-control',
  'cloudflare-cdn-cache-control',
  'surrogate-control',
]
const CACHEABLE = {
  'cache-control': 'public, max-age=60, s-maxage=600',
  ...Object.fromEntries(CDN_HEADERS.map((name) => [name, 'max-age=600'])),
}

const cdnHeaders = (response) => CDN_HEADERS.filter((name) => response.headers.has(name))
const namesSet = (response) => response.headers.getSetCookie().map((line) => parseSetCookie(line).name)

eachDoor('request headers', (start, doorName) => {
  test('ordinary headers pass, and hop-by-hop ones do not', async (t) => {
    const { browser } = await start(t)
    const kept = { accept: 'text/csv', 'if-match': '"1"', 'x-custom': 'a, b', 'accept-language': 'de' }
    const hops = { 'keep-alive': 'timeout=5', te: 'trailers', 'proxy-authorization': 'Basic eA==', 'x-hop': '1' }
    const { headers } = await browser.json('/api/x', { headers: { ...kept, ...hops, connection: 'keep-alive, x-hop' } })
    for (const [name, value] of Object.entries(kept)) assert.equal(headers[name], value)
    for (const name of Object.keys(hops)) assert.equal(headers[name], undefined, name)
  })

  test('Connection cannot remove a header that we set', async (t) => {
    const { browser } = await start(t, { config: { proxy: { headers: { 'x-tenant': 'ours' } } } })
    const echo = await browser.json('/api/x', { headers: { connection: 'authorization, x-tenant' } })
    assert.deepEqual([echo.user, echo.headers['x-tenant']], ['demo', 'ours'])
  })

  test("the client's own Authorization, its cookies and look-alikes of our headers stay behind", async (t) => {
    const proxy = { headers: { 'x-tenant': 'ours' }, publicEndpoints: ['open'] }
    const { browser } = await start(t, { config: { proxy } })
    browser.cookies.set('theme', 'dark')
    const forged = {
      authorization: 'Bearer x',
      x_tenant: 'x',
      x_forwarded_for: 'x',
      forwarded: 'for=x',
      'x-real-ip': 'x',
    }
    const { headers } = await browser.json('/api/open', { headers: { ...forged, 'x-tenant': 'theirs' } })
    for (const name of [...Object.keys(forged), 'cookie']) assert.equal(headers[name], undefined, name)
    assert.equal(headers['x-tenant'], 'ours')
  })

  test('a header outside ASCII arrives with the same bytes, both ways', async (t) => {
    const { backend, browser } = await start(t)
    const bytes = Buffer.from('naïve €').toString('latin1')
    backend.on('/x', (req, res) => res.writeHead(200, { 'x-name': req.headers['x-name'] }).end())
    const response = await browser.fetch('/api/x', { headers: { 'x-name': bytes } })
    assert.equal(backend.requests.at(-1).headers['x-name'], bytes)
    assert.equal(response.headers.get('x-name'), bytes)
  })

  test('the backend is told the public host and scheme, and an id for each request', async (t) => {
    const { browser, door, reconfigure } = await start(t)
    const [first, second] = [(await browser.json('/api/x')).headers, (await browser.json('/api/x')).headers]
    assert.equal(`${first['x-forwarded-proto']}://${first['x-forwarded-host']}`, door.origin)
    assert.match(first['x-request-id'], /^[\w-]{16,}$/)
    assert.notEqual(first['x-request-id'], second['x-request-id'])

    const published = await reconfigure({ appUrl: 'https://app.example.com' })
    await published.login()
    const { headers } = await published.json('/api/x', { headers: { 'x-forwarded-host': 'other.example.com' } })
    assert.deepEqual([headers['x-forwarded-proto'], headers['x-forwarded-host']], ['https', 'app.example.com'])
  })

  test('a given request id is kept only from a trusted proxy, and the answer repeats it', async (t) => {
    const { browser, reconfigure } = await start(t)
    const headers = { 'x-request-id': 'given-1' }
    assert.notEqual((await browser.json('/api/x', { headers })).headers['x-request-id'], 'given-1')
    const response = await (await reconfigure({ trustProxy: 1 })).fetch('/api/x', { headers })
    assert.equal((await response.json()).headers['x-request-id'], 'given-1')
    assert.equal(response.headers.get('x-request-id'), 'given-1')
  })

  test("X-Forwarded-For is the client's address as far as it is known, on login too", async (t) => {
    const { backend, browser, reconfigure } = await start(t)
    const headers = { 'x-forwarded-for': '198.51.100.1, 203.0.113.9' }
    const peer = doorName !== 'web' ? '127.0.0.1' : undefined
    assert.equal(backend.requests[0].headers['x-forwarded-for'], peer)
    assert.equal((await browser.json('/api/x', { headers })).headers['x-forwarded-for'], peer)
    const behindProxy = await reconfigure({ trustProxy: 1 })
    assert.equal((await behindProxy.json('/api/x', { headers })).headers['x-forwarded-for'], '203.0.113.9')
  })
})

eachDoor("the backend's headers and cookies", (start) => {
  test('ordinary headers pass, and hop-by-hop ones and our error mark do not', async (t) => {
    const { backend, browser } = await start(t)
    const dropped = { 'x-hop': '1', 'proxy-authenticate': 'Basic', 'x-gatehouse-error': 'session_expired' }
    backend.on('/x', (_req, res) => json(res, {}, 418, { ...dropped, connection: 'x-hop', link: ['<a>', '<b>'] }))
    const response = await browser.fetch('/api/x')
    assert.deepEqual([response.status, response.headers.get('link')], [418, '<a>, <b>'])
    for (const name of Object.keys(dropped)) assert.equal(response.headers.get(name), null, name)
  })

  test('only the cookies in forwardCookies pass, in both directions', async (t) => {
    const { backend, browser } = await start(t, { config: { proxy: { forwardCookies: ['cart'] } } })
    backend.on('/set', (_req, res) => json(res, {}, 200, { 'set-cookie': ['cart=7; Path=/', 'sid=1; Path=/'] }))
    assert.deepEqual(namesSet(await browser.fetch('/api/set')), ['cart'])
    browser.cookies.set('theme', 'dark')
    assert.equal((await browser.json('/api/x')).headers.cookie, 'cart=7')
  })

  test("a forwarded cookie moves to our host and path, and the backend's CORS policy is dropped", async (t) => {
    const { backend, browser } = await start(t, { config: { proxy: { forwardCookies: ['cart'] } } })
    const theirs = {
      'set-cookie': 'cart=7; Domain=api.example.com; Path=/v1; HttpOnly',
      'access-control-allow-origin': '*',
    }
    backend.on('/x', (_req, res) => json(res, {}, 200, theirs))
    const { headers } = await browser.fetch('/api/x')
    assert.deepEqual(parseSetCookie(headers.get('set-cookie')).attributes, { httponly: true, path: '/' })
    assert.equal(headers.get('access-control-allow-origin'), null)
  })

  test('two backend cookies and two chunks of ours are four separate lines', async (t) => {
    const config = { proxy: { forwardCookies: ['a', 'b'] } }
    const { backend, browser } = await start(t, { config, backend: { tokenBytes: 2000 } })
    const theirs = ['a=1; Path=/; Expires=Wed, 21 Oct 2099 07:28:00 GMT', 'b=2; Path=/']
    backend.on('/x', (_req, res) => json(res, {}, 200, { 'set-cookie': theirs }))
    await browser.copy().refresh()
    assert.deepEqual(namesSet(await browser.fetch('/api/x')).toSorted(), ['a', 'b', 'gatehouse', 'gatehouse.1'])
    assert.equal((await browser.json('/api/y')).user, 'demo')
  })

  test('the backend can neither set nor read our cookies, even when they are named', async (t) => {
    const ours = ['gatehouse', 'gatehouse.1', '__Host-gatehouse', 'gatehouse-guest']
    const { backend, browser } = await start(t, { config: { proxy: { forwardCookies: ours } } })
    backend.on('/set', (_req, res) => json(res, {}, 200, { 'set-cookie': ours.map((name) => `${name}=x; Path=/`) }))
    assert.deepEqual(namesSet(await browser.fetch('/api/set')), [])
    assert.equal((await browser.json('/api/x')).headers.cookie, undefined)
  })

  test('a header or cookie that carries the token never reaches the browser', async (t) => {
    const { backend, browser } = await start(t, { config: { proxy: { forwardCookies: ['copy'] } } })
    const { accessToken, refreshToken } = backend.issued[0]
    const leaks = { authorization: 'Bearer new', 'x-debug': `got ${accessToken}`, 'x-next': refreshToken }
    backend.on('/x', (_req, res) => json(res, {}, 200, { ...leaks, 'set-cookie': `copy=${accessToken}` }))
    const response = await browser.fetch('/api/x')
    for (const name of [...Object.keys(leaks), 'set-cookie']) assert.equal(response.headers.get(name), null, name)
  })
})

eachDoor('caches', (start) => {
  test('every auth route is private and not stored, refusals included', async (t) => {
    const { backend, browser } = await start(t)
    const responses = [await browser.fetch('/api/auth/session'), await browser.refresh(), await browser.logout()]
    backend.on('/auth/login', (_req, res) => json(res, {}, 401, CACHEABLE))
    responses.push(await browser.fetch('/api/auth/session'), await browser.login())
    for (const response of responses) {
      assert.deepEqual([response.headers.get('cache-control'), cdnHeaders(response)], ['private, no-store', []])
    }
  })

  test("an answer fetched with a token is private, and keeps the browser's own lifetime", async (t) => {
    const { backend, browser } = await start(t)
    backend.on('/x', (_req, res) => json(res, {}, 200, CACHEABLE))
    const response = await browser.fetch('/api/x')
    assert.deepEqual(response.headers.get('cache-control').split(', ').toSorted(), ['max-age=60', 'private'])
    assert.deepEqual(cdnHeaders(response), [])
    assert.match((await browser.fetch('/api/plain')).headers.get('cache-control'), /private/)
  })

  test('an answer that the browser may reuse is not reused for the next user', async (t) => {
    const { backend, browser } = await start(t)
    const date = 'Wed, 21 Oct 2099 07:28:00 GMT'
    for (const reusable of [{ 'cache-control': 'max-age=60' }, { expires: date }, { 'last-modified': date }]) {
      backend.on('/x', (_req, res) => json(res, {}, 200, reusable))
      const { headers } = await browser.fetch('/api/x')
      assert.match(`${headers.get('vary')} ${headers.get('cache-control')}`, /cookie|no-cache|no-store/i)
    }
  })

  test('a public answer keeps its cache headers', async (t) => {
    const { backend, door } = await start(t, { config: { proxy: { publicEndpoints: ['x'] } } })
    backend.on('/x', (_req, res) => json(res, {}, 200, CACHEABLE))
    const response = await createBrowser(door).fetch('/api/x')
    assert.equal(response.headers.get('cache-control'), CACHEABLE['cache-control'])
    assert.deepEqual(cdnHeaders(response), CDN_HEADERS)
  })

  test('an answer marked public is not stored once it carries our cookie', async (t) => {
    const { backend, browser } = await start(t)
    backend.on('/x', (_req, res) => json(res, {}, 200, CACHEABLE))
    await browser.copy().refresh()
    const response = await browser.fetch('/api/x')
    assert.deepEqual(namesSet(response), ['gatehouse'])
    assert.deepEqual([response.headers.get('cache-control'), cdnHeaders(response)], ['private, no-store', []])
  })
})

eachDoor('the default CSRF check', (start) => {
  const OTHER = 'https://other.example.com'
  const post = (browser, site, origin) => browser.post('/api/x', {}, { headers: { 'sec-fetch-site': site, origin } })

  test('Sec-Fetch-Site decides, then Origin, and a caller with neither is no browser', async (t) => {
    const { backend, browser, door } = await start(t)
    const allowed = [
      ['same-origin', door.origin],
      ['none', null],
      [null, door.origin],
      [null, null],
    ]
    const refused = [
      ['cross-site', OTHER],
      ['same-site', OTHER],
      ['cross-site', door.origin],
      [null, OTHER],
      [null, 'null'],
      [null, `${door.origin}1`],
    ]
    for (const pair of allowed) assert.equal((await post(browser, ...pair)).status, 200, String(pair))
    for (const pair of refused) await assertError(await post(browser, ...pair), 403, 'csrf_failed')
    assert.equal(backend.counts.echo, allowed.length)
  })

  test('it covers each unsafe method, the auth routes and public endpoints, and no safe method', async (t) => {
    const { backend, browser } = await start(t, { config: { proxy: { publicEndpoints: ['open'] } } })
    const headers = { 'sec-fetch-site': 'cross-site', origin: OTHER }
    const calls = [
      'PUT x',
      'PATCH x',
      'DELETE x',
      'POST open',
      'POST auth/login',
      'POST auth/logout',
      'POST auth/refresh',
    ]
    for (const [method, path] of calls.map((call) => call.split(' '))) {
      await assertError(await browser.fetch(`/api/${path}`, { method, headers }), 403, 'csrf_failed')
    }
    assert.equal(backend.requests.length, 1)
    assert.equal((await browser.json('/api/x', { headers })).user, 'demo')
  })

  test('a trusted origin passes whatever Sec-Fetch-Site says', async (t) => {
    const { browser } = await start(t, { config: { csrf: { trustedOrigins: [OTHER] } } })
    assert.equal((await post(browser, 'cross-site', OTHER)).status, 200)
    await assertError(await post(browser, 'cross-site', `${OTHER}.example.org`), 403, 'csrf_failed')
  })
})
