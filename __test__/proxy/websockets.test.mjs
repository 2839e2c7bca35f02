import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import https from 'node:https'
import { json as readJson } from 'node:stream/consumers'
import { describe, test } from 'node:test'
import { WebSocket, WebSocketServer } from 'ws'
import { MIB, levelOf } from '../support/flow.mjs'
import { createCertificates, freePort, setup, SOCKET_DOORS, until } from '../support/index.mjs'
import { TOGETHER } from '../support/suite.mjs'

async function startAt(door, t, options) {
  const parts = await setup(t, { door, login: 'demo', ...options })
  const server = new WebSocketServer({ server: parts.backend.server, ...options?.server })
  const accepted = []
  server.on('connection', (socket, request) => accepted.push({ socket: socket.on('error', () => {}), request }))

  /** Resolves with both ends once open, or with the refusal. */
  function connect(path, { protocols, headers } = {}) {
    const usual = { cookie: parts.browser.cookieHeader(), origin: parts.door.origin }
    const client = new WebSocket(parts.door.origin.replace('http', 'ws') + path, protocols, {
      headers: { ...usual, ...headers },
    })
    return new Promise((resolve, reject) => {
      let handshake
      client.on('error', reject).on('upgrade', (response) => (handshake = response))
      client.on('open', () => resolve({ client, handshake, ...accepted.at(-1) }))
      client.on('unexpected-response', async (_request, response) => {
        resolve({ status: response.statusCode, body: await readJson(response).catch(reject) })
      })
    })
  }
  return { ...parts, server, accepted, connect }
}

for (const name of SOCKET_DOORS) describe(`WebSockets at the ${name} door`, TOGETHER, () => defineTests(name))

function defineTests(name) {
  const start = (t, options) => startAt(name, t, options)

  test('the handshake carries the token and the subprotocols, and not our cookie', async (t) => {
    const { backend, connect } = await start(t, { server: { handleProtocols: () => 'chat.v2' } })
    const { client, request } = await connect('/api/live?room=1', { protocols: ['chat.v1', 'chat.v2'] })
    assert.equal(request.url, '/live?room=1')
    assert.equal(request.headers.authorization, `Bearer ${backend.issued[0].accessToken}`)
    assert.deepEqual([request.headers.cookie, client.protocol], [undefined, 'chat.v2'])
  })

  test('text, binary and pings pass both ways, compressed or not', async (t) => {
    for (const perMessageDeflate of [false, true]) {
      const { client, socket } = await (await start(t, { server: { perMessageDeflate } })).connect('/api/live')
      socket.on('message', (data, binary) => socket.send(data, { binary }))
      for (const message of ['héllo', randomBytes(MIB)]) {
        client.send(message)
        const [data, isBinary] = await once(client, 'message')
        assert.ok(data.equals(Buffer.from(message)))
        assert.equal(isBinary, typeof message !== 'string')
      }
      socket.ping()
      await once(socket, 'pong')
      assert.equal(client.extensions, perMessageDeflate ? 'permessage-deflate' : '')
    }
  })

  test('a greeting sent with the handshake is not lost', async (t) => {
    const { browser, door, server } = await start(t)
    server.on('connection', (socket) => socket.send('welcome'))
    const headers = { cookie: browser.cookieHeader(), origin: door.origin }
    const client = new WebSocket(`${door.origin.replace('http', 'ws')}/api/live`, { headers })
    assert.equal(String((await once(client, 'message'))[0]), 'welcome')
  })

  test('no session, another origin, a missing role or a blocked path is refused at the handshake', async (t) => {
    const { accepted, connect } = await start(t, { config: { routes: { roles: { '/api/admin': ['admin'] } } } })
    const refusal = async (...call) => connect(...call).then(({ status, body }) => [status, body?.code])
    assert.deepEqual(await refusal('/api/live', { headers: { cookie: '' } }), [401, 'unauthenticated'])
    for (const origin of ['https://other.example.com', 'null']) {
      assert.deepEqual(await refusal('/api/live', { headers: { origin } }), [403, 'csrf_failed'])
    }
    assert.deepEqual(await refusal('/api/admin'), [403, 'forbidden'])
    assert.deepEqual(await refusal('/api/auth/guest'), [404, 'not_found'])
    assert.equal(accepted.length, 0)
  })

  test('a trusted origin may connect, and so may anyone to a public endpoint', async (t) => {
    const origin = 'https://admin.example.com'
    const config = { csrf: { trustedOrigins: [origin] }, proxy: { publicEndpoints: ['ticker'] } }
    const { connect } = await start(t, { config })
    assert.match((await connect('/api/live', { headers: { origin } })).request.headers.authorization, /^Bearer/)
    assert.equal((await connect('/api/ticker', { headers: { cookie: '' } })).request.headers.authorization, undefined)
  })

  test('a backend 401 refreshes and retries, and the 101 carries the new cookie', async (t) => {
    const verifyClient = ({ req }) => !req.headers.authorization.endsWith(backend.issued[0].accessToken)
    const { backend, connect } = await start(t, { server: { verifyClient } })
    const { handshake, request } = await connect('/api/live')
    assert.equal(request.headers.authorization, `Bearer ${backend.issued[1].accessToken}`)
    assert.match(handshake.headers['set-cookie'][0], /^gatehouse=/)
  })

  test("the backend's refusal is passed on, and its absence is a 502", async (t) => {
    const verifyClient = (_info, done) => done(false, 409, '{"full":true}')
    const { backend, connect } = await start(t, { server: { verifyClient }, backend: { port: await freePort() } })
    assert.deepEqual(await connect('/api/live'), { status: 409, body: { full: true } })
    await backend.close()
    assert.equal((await connect('/api/live')).body.code, 'backend_unreachable')
  })

  test('a browser that leaves during the handshake cancels it', async (t) => {
    const config = { proxy: { timeout: '5m' } }
    const { backend, browser, door } = await setup(t, { door: name, login: 'demo', config })
    const headers = { cookie: browser.cookieHeader(), origin: door.origin }
    const client = new WebSocket(`${door.origin.replace('http', 'ws')}/api/live`, { headers }).on('error', () => {})
    const [, socket] = await once(backend.server, 'upgrade')
    client.terminate()
    socket.resume()
    await until(() => socket.readableEnded && door.sockets.size === 0)
  })

  for (const [from, to] of [
    ['client', 'socket'],
    ['socket', 'client'],
  ]) {
    const sender = from === 'client' ? 'the browser' : 'the backend'

    test(`a close from ${sender} arrives with its code, and a cut closes the other end`, async (t) => {
      const { backend, door, connect } = await start(t)
      const polite = await connect('/api/live')
      polite[from].close(4001, 'bye')
      assert.deepEqual((await once(polite[to], 'close')).map(String), ['4001', 'bye'])
      const cut = await connect('/api/live')
      cut[from].terminate()
      assert.equal((await once(cut[to], 'close'))[0], 1006)
      await until(() => door.sockets.size === 0 && backend.sockets.size === 0)
    })

    test(`${sender} is held back while the other end does not read`, async (t) => {
      const ends = await (await start(t)).connect('/api/live')
      const [message, total] = [Buffer.alloc(MIB), 96]
      let [sent, received] = [0, 0]
      ends[to].on('message', () => received++).pause()
      const sendNext = () => ends[from].send(message, (error) => !error && ++sent < total && sendNext())
      sendNext()
      assert.ok((await levelOf(() => sent + 1)) < 48, `${sent} MiB were taken`)
      ends[to].resume()
      await until(() => received === total, { timeout: 120_000 })
    })
  }
}

// On its own, since its handshake must beat the time-out.
test('a silent WebSocket outlasts proxy.timeout, over TLS too', { timeout: 60_000 }, async (t) => {
  const { authority, server } = createCertificates()
  const backend = { createServer: (listener) => https.createServer(server, listener) }
  const config = { tls: { ca: authority.cert }, proxy: { timeout: '8s' } }
  const heard = SOCKET_DOORS.map(async (door) => {
    const { client, socket } = await (await startAt(door, t, { backend, config })).connect('/api/live')
    setTimeout(() => socket.send('still here'), 8500)
    assert.equal(String((await once(client, 'message'))[0]), 'still here')
  })
  await Promise.all(heard)
})
