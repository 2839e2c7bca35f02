import assert from 'node:assert/strict'
import { startBackend } from './backend.mjs'
import { createBrowser } from './browser.mjs'
import { ownConnectionsOf } from './own-connections.mjs'
import { acceptedOn } from './socket-table.mjs'
import { listen, send } from './servers.mjs'

export const SECRET = 'a secret for tests only, 32+ characters long'
export const SOCKET_DOORS = process.platform === 'linux' ? ['node', 'own'] : ['node']
export const DOORS = ['web', ...SOCKET_DOORS]

/**
 * One of the doors, as `{ origin, fetch(target, init), handler, close }`. `web` calls `createProxyHandler` with
 * Web Requests, `node` serves `createNodeHandler` on a real socket, and `own` puts `ownConnections` in front of that.
 */
export async function openDoor(name, config) {
  if (name === 'web') return webDoor((await import('next-gatehouse')).createProxyHandler(config))
  const handler = (await import('next-gatehouse/node')).createNodeHandler(config)
  const { url, server, sockets, close } = await listen(handler)
  server.on('upgrade', handler.upgrade)
  const door = { origin: url, fetch: (target, init) => send(url, target, init), handler, sockets, close }
  return name === 'own' ? ownDoor(door, server, config) : door
}

function ownDoor(door, server, config) {
  let claim
  try {
    claim = ownConnectionsOf(server, config)
  } catch (error) {
    if (error.code === 'misconfigured' || /hook needs each request/.test(error.message)) return door
    throw error
  }
  // Or the tests would pass just as well with Node answering everything.
  for (const event of ['request', 'upgrade']) {
    server.on(event, ({ method, url }) => {
      const isUsual = /^(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS)$/.test(method) && /^[!-$&-~]{1,2000}$/.test(url)
      if (isUsual && claim.takes(url)) assert.fail(`${method} ${url} was left to Node`)
    })
  }
  const { port } = server.address()
  const sockets = {
    get size() {
      return acceptedOn(port)
    },
  }
  return { ...door, sockets }
}

/** A door for any `(Request) => Response`. As under Next, the URL holds the bind address and not the public one. */
export function webDoor(handler, origin = 'http://localhost:3000') {
  async function fetch(target, { body, ...init } = {}) {
    const request = new Request(`http://0.0.0.0:3000${target}`, { ...init, body, duplex: 'half' })
    if (!request.headers.has('host')) request.headers.set('host', new URL(origin).host)
    if (body == null || body instanceof ReadableStream) return handler(request)
    const bytes = await request.arrayBuffer()
    if (!request.headers.has('content-length')) request.headers.set('content-length', bytes.byteLength)
    // The caller's own signal: the first request's stops following it once that request is collected.
    return handler(new Request(request, { method: request.method, body: bytes, signal: init.signal }))
  }
  return { origin, fetch, handler, close: async () => {} }
}

/**
 * A backend, a door and a browser, all closed when the test ends. `config` is laid over `baseUrl` and `secret`, and may
 * be a function of the backend. `backend` is for `startBackend`, and `login` names a user to sign in.
 */
export async function setup(t, { door: name = 'web', config: options, backend: settings, login } = {}) {
  const backend = await startBackend(settings)
  t.after(backend.close)
  const extra = typeof options === 'function' ? await options(backend) : options
  const config = { baseUrl: backend.url, secret: SECRET, ...extra }
  const door = await openDoor(name, config)
  t.after(door.close)
  const browser = createBrowser(door, { mount: config.proxy?.mount })
  if (login) {
    const response = await browser.login(login)
    assert.equal(response.status, 200, await response.text())
  }

  /** The same browser at a door with other options, as after an edit. */
  async function reconfigure(changes) {
    const other = await openDoor(name, { ...config, ...changes })
    t.after(other.close)
    return browser.via(other)
  }
  return { backend, config, door, browser, reconfigure }
}

/** Asserts that a response is one of our own errors, and returns its sentence. */
export async function assertError(response, status, code) {
  const text = await response.text()
  assert.deepEqual([response.status, response.headers.get('x-gatehouse-error')], [status, code], text)
  const body = JSON.parse(text)
  assert.equal(body.code, code)
  return body.error
}
