import assert from 'node:assert/strict'
import { randomBytes, randomUUID } from 'node:crypto'
import { test } from 'node:test'
import { gzipSync } from 'node:zlib'
import { createApiClient, createRpcHandler } from 'next-gatehouse'
import { WebSocket, WebSocketServer } from 'ws'
import { answer, jwt } from '../backends/answers.mjs'
import { requestOf } from '../sessions/fleet.mjs'
import { createBrowser, gate, json, setup, sleep, startInstance, until } from '../support/index.mjs'
import { eachDoor, logs } from '../support/suite.mjs'

const hex = () => randomBytes(20).toString('hex')
const stars = (text) => '*'.repeat(text.length)

/** Signed in with these tokens. */
async function withTokens(start, t, tokens, config) {
  const parts = await start(t, { login: null, config })
  parts.backend.on('/auth/login', answer({ ...tokens, user: { id: 1 } }))
  assert.equal((await parts.browser.login()).status, 200)
  return parts
}

eachDoor('a token in the headers of a proxied answer', (start) => {
  const kinds = { hex, uuid: randomUUID, jwt: () => jwt({ user_id: 1, jti: hex() }) }
  for (const [kind, make] of Object.entries(kinds)) {
    test(`is withheld when it is new (${kind}), while ids of the same shape pass`, async (t) => {
      const { backend, browser } = await withTokens(start, t, { token: make() })
      const renewed = make()
      const withheld = {
        'auth-token': renewed,
        'x-token': 'any-value',
        'x-renewal': renewed,
        'x-note': `Bearer ${renewed}`,
        location: `/next?token=${renewed}`,
        link: `</a#access_token=${hex()}>; rel=next`,
      }
      const [id, other] = kind === 'uuid' ? [randomUUID(), randomUUID()] : [hex(), hex()]
      const passed = {
        'x-request-id': id,
        etag: `W/"${id}"`,
        'x-csrf-token': other,
        'x-next-page-token': make(),
        'content-location': `https://files.example/${id}?cursor=${other}`,
      }
      backend.on('/x', answer({}, { ...withheld, ...passed }))
      const { headers } = await browser.fetch('/api/x')
      assert.deepEqual(
        Object.keys(withheld).filter((name) => headers.has(name)),
        [],
      )
      assert.deepEqual(Object.fromEntries(Object.keys(passed).map((name) => [name, headers.get(name)])), passed)
    })
  }
})

test('a WebSocket handshake and the API client get no renewed token in a header either', async (t) => {
  const start = (_t, options) => setup(t, { door: 'node', ...options })
  const { backend, browser, config, door } = await withTokens(start, t, { token: hex() })
  backend.on('/x', answer({}, { 'x-renewal': hex(), 'x-count': '1' }))
  const { headers } = await createApiClient(config, { request: requestOf(browser) }).fetch('/x')
  assert.deepEqual([headers.get('x-renewal'), headers.get('x-count')], [null, '1'])

  new WebSocketServer({ server: backend.server }).on('headers', (all) => all.push(`x-renewal: ${hex()}`, 'x-count: 1'))
  const client = new WebSocket(`${door.origin}/api/live`, { headers: { cookie: browser.cookieHeader() } })
  const handshake = await new Promise((resolve, reject) => client.on('upgrade', resolve).on('error', reject))
  assert.deepEqual([handshake.headers['x-renewal'], handshake.headers['x-count']], [undefined, '1'])
})

eachDoor('a refused login', (start) => {
  const [first, second] = ['q8Zr/Lw2+Xk9vB4nT7yH1mC5sD0a==', hex()]
  const signed = jwt({ sub: 'demo' })
  const bodies = {
    'JSON-escaped': [JSON.stringify({ token: first }).replace('/', '\\/').replace('+', '\\u002B')],
    'at the place that `read` names': [{ odd: { place: first } }, { read: { accessToken: 'body.odd.place' } }],
    'beside a second one': [{ token: first, data: { accessToken: second } }],
    'deep in the answer': [{ meta: { flows: [{ session_token: second }] } }],
    'as a JWT inside a sentence': [{ detail: `Confirm at /confirm/${signed} first` }],
    'under a bare name': [{ error: { access: second } }],
    'in a link': [{ url: `/verify?token=${second}` }],
    'in a hidden field': [`<input name="access_token" value="${second}">`],
    'in a form': [`error=locked&access_token=${encodeURIComponent(first)}`],
    'in a page': [`<p>Locked</p><script>auth = { refreshToken: '${second}' }</script>`],
    'in UTF-16': [Buffer.from(`\ufeff${JSON.stringify({ token: second })}`, 'utf16le')],
  }
  for (const [title, [body, contract]] of Object.entries(bodies)) {
    test(`loses a token ${title}`, async (t) => {
      const { backend, browser } = await start(t, { login: null, config: { backend: contract } })
      backend.on('/auth/login', answer(body, {}, 401))
      const response = await browser.login()
      const text = (await response.text()).replaceAll('\0', '')
      assert.deepEqual([response.status, /\*{20}/.test(text)], [401, true], text)
      for (const part of ['Xk9vB4nT7yH1', second, signed]) assert.ok(!text.includes(part), text)
    })
  }

  test('keeps its messages, ids and CSRF token', async (t) => {
    const { backend, browser } = await start(t, { login: null })
    const body = { token: ['This field is required.'], requestId: randomUUID(), csrfToken: hex(), code: 'E_1001' }
    backend.on('/auth/login', answer(body, {}, 422))
    assert.deepEqual(await (await browser.login()).json(), body)
  })
})

eachDoor("the contract's me, proxied", (start) => {
  const config = { backend: { me: '/users/me' } }

  test('never holds a token, old or new, whatever its size, encoding or spelling', async (t) => {
    const [token, renewed] = [hex(), randomBytes(30).toString('base64')]
    const { backend, browser, config: auth } = await withTokens(start, t, { token }, config)
    const user = { id: hex(), bio: 'x'.repeat(200_000) }
    const body = gzipSync(JSON.stringify({ user, token, refreshedToken: renewed }))
    const masked = { user, token: stars(token), refreshedToken: stars(renewed) }
    for (const path of ['/users/me', '/users/me/', '/Users/ME', '/users/%6De', '/users/me.json']) {
      backend.on(path, answer(body, { 'content-type': 'application/json', 'content-encoding': 'gzip' }))
      const headers = { 'accept-encoding': 'gzip', range: 'bytes=0-9' }
      assert.deepEqual(await browser.json(`/api${path}?depth=1`, { headers }), masked, path)
      assert.equal(backend.requests.at(-1).headers.range, undefined)
    }
    assert.deepEqual((await createApiClient(auth, { request: requestOf(browser) }).get('/users/me')).data, masked)
  })
})

eachDoor("the session's own tokens in any other proxied answer", (start, door) => {
  test('are masked, and nothing else is touched', async (t) => {
    const { backend, browser } = await start(t)
    const { accessToken, refreshToken } = backend.issued[0]
    const page = (a, r) => `{"a":"${a}", "n":12345678901234567890, "link":"/x?r=${r}&y=\\/"}`
    for (const type of ['application/json', 'text/html', 'application/octet-stream']) {
      backend.on('/x', answer(page(accessToken, refreshToken), { 'content-type': type }, 500))
      assert.equal(await (await browser.fetch('/api/x')).text(), page(stars(accessToken), stars(refreshToken)))
    }
  })

  test('are masked when the answer is slow, long or an event stream, even across two chunks', async (t) => {
    const { backend, browser } = await start(t)
    for (const type of ['application/json', 'text/event-stream']) {
      const padding = ' '.repeat(300_000)
      backend.on('/x', async ({ call: { token } }, res) => {
        res.writeHead(200, { 'content-type': type }).write(`${padding}"${token.slice(0, 15)}`)
        await sleep(50)
        res.end(`${token.slice(15)}"`)
      })
      const text = await (await browser.fetch('/api/x')).text()
      assert.equal(text.trim(), `"${stars(backend.issued[0].accessToken)}"`)
    }
  })

  test('do not hold back a live stream', async (t) => {
    const { backend, browser } = await start(t)
    const finish = gate()
    backend.on('/x', (_req, res) => {
      res.writeHead(200, { 'content-type': 'text/plain' }).write('a word such as acc')
      void finish.opened.then(() => res.end())
    })
    const { value } = await (await browser.fetch('/api/x')).body.getReader().read()
    assert.equal(Buffer.from(value).toString(), 'a word such as acc')
    finish.open()
  })

  test('include the ones that this very call replaced', async (t) => {
    const { backend, browser } = await start(t, { config: { session: { storage: 'store' } } })
    const all = () => backend.issued.flatMap(Object.values)
    backend.on('/x', (_req, res) => json(res, all(), backend.issued.length === 1 ? 401 : 200))
    assert.deepEqual(await browser.json('/api/x'), all().map(stars))
  })

  test('are masked in a small compressed answer, and under an encoding that is none', async (t) => {
    const { backend, browser } = await start(t)
    const { accessToken } = backend.issued[0]
    const ways = [['gzip', gzipSync(accessToken)], ...(door !== 'web' ? [['UTF-8', accessToken]] : [])]
    for (const [encoding, body] of ways) {
      backend.on('/x', answer(body, { 'content-encoding': encoding, 'content-length': body.length }))
      assert.equal(await (await browser.fetch('/api/x')).text(), stars(accessToken))
    }
  })
})

test("the API client gets a success as it is, and a failure with the session's tokens masked", async (t) => {
  const { backend, browser, config } = await setup(t, { login: 'demo' })
  const api = createApiClient(config, { request: requestOf(browser) })
  const { accessToken } = backend.issued[0]
  backend.on('/bad', answer({ message: `${accessToken} may not` }, {}, 403))
  assert.equal((await api.get('/x')).data.token, accessToken)
  assert.equal((await api.get('/bad')).error, `${stars(accessToken)} may not`)
})

for (const [NODE_ENV, count] of Object.entries({ development: 1, production: 0 })) {
  test(`an answer with a new token is named ${count} time(s) in ${NODE_ENV}, with the option to set`, async (t) => {
    const { backend, browser, config } = await setup(t, { login: 'demo' })
    const instance = await startInstance({ ...config, debug: true }, { env: { NODE_ENV } })
    t.after(instance.close)
    const token = hex()
    backend.on('/impersonate', answer({ data: { access_token: token } }))
    backend.on('/orders', answer({ id: hex(), nextPageToken: hex() }))
    for (const path of ['impersonate', 'impersonate', 'orders']) await browser.via(instance).json(`/api/${path}`)
    await until(() => instance.output().includes('/api/orders'))
    const warnings = instance.output().match(/.*seems to hold a token.*/g) ?? []
    assert.equal(warnings.length, count)
    for (const line of warnings) assert.match(line, /"\/impersonate".*backend\.blocked/)
    assert.ok(!instance.output().includes(token))
  })
}

test('a token that a backend puts where an error would quote it is in no answer, log line or hook', async (t) => {
  const reports = []
  const config = { onError: (...all) => reports.push(all), audit: { logger: (event) => reports.push(event) } }
  const { backend, browser, door } = await setup(t, { login: 'demo', config })
  const { accessToken } = backend.issued[0]
  const fresh = randomBytes(16).toString('hex')
  backend.on(`/files/${accessToken}`, (_req, res) => res.destroy())
  backend.on('/auth/login', answer({ [fresh]: true }))
  const answers = [await browser.fetch(`/api/files/${accessToken}`), await createBrowser(door).login()]
  await until(() => reports.filter(Array.isArray).length === 2)
  const seen = [...(await Promise.all(answers.map((each) => each.text()))), ...logs.all, JSON.stringify(reports)]
  assert.deepEqual(
    seen.filter((text) => text.includes(accessToken) || text.includes(fresh)),
    [],
  )
})

eachDoor('what only looks like a token', (start) => {
  test('is named in the log when it is withheld, and passes with passHeaders unless it is our own', async (t) => {
    const [token, other] = [hex(), hex()]
    const { backend, browser, reconfigure } = await withTokens(start, t, { token })
    backend.on('/x', answer({}, { 'x-voucher': other }))
    backend.on('/own', answer({}, { 'x-voucher': token }))
    assert.equal((await browser.fetch('/api/x')).headers.get('x-voucher'), null)
    await until(() => logs.warn.some((line) => /`x-voucher`.*proxy\.passHeaders/.test(line)))
    const allowed = await reconfigure({ proxy: { passHeaders: ['X-Voucher'] } })
    assert.equal((await allowed.fetch('/api/x')).headers.get('x-voucher'), other)
    assert.equal((await allowed.fetch('/api/own')).headers.get('x-voucher'), null)
  })

  test("stays in the user and in a me of any size, as an avatar's signed link", async (t) => {
    const user = { id: 1, avatar: `https://files.example/a.png?alt=media&token=${randomUUID()}` }
    const { backend, browser } = await start(t, { login: null, config: { backend: { me: '/users/me' } } })
    const token = randomUUID()
    backend.on('/auth/login', answer({ token, user }))
    assert.deepEqual((await (await browser.login()).json()).user, user)
    for (const bio of ['', ' '.repeat(2 << 20)]) {
      backend.on('/users/me', answer({ ...user, bio, token }))
      assert.deepEqual(await browser.json('/api/users/me'), { ...user, bio, token: stars(token) })
    }
  })
})

test("a token in an error that the app's own code throws is not logged", async (t) => {
  const { backend, browser, config } = await setup(t, { login: 'demo' })
  const tokens = [backend.issued[0].accessToken, jwt({ sub: 'demo' }), hex()]
  const run = () => Promise.reject(new Error(`The upload was refused for ${tokens.join(' and ')}`))
  const headers = { cookie: browser.cookieHeader() }
  const request = new Request('http://localhost/rpc', { method: 'POST', headers, body: '{"name":"upload"}' })
  assert.equal((await createRpcHandler(config, { upload: { run } })(request)).status, 500)
  const line = logs.error.find((each) => each.includes('The upload was refused for'))
  assert.ok(line && !tokens.some((token) => line.includes(token)), line)
})
