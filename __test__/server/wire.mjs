// Raw bytes to a server, with the addon's own connections or without.
import { once } from 'node:events'
import http from 'node:http'
import net from 'node:net'
import { createNodeHandler } from 'next-gatehouse/node'
import { listen, SECRET } from '../support/index.mjs'
import { ownConnectionsOf } from '../support/own-connections.mjs'

export const ON_UNIX = { skip: process.platform === 'win32' && 'Windows cannot share a socket with the addon' }

/** Answers with the method, target and body that it was sent, the last as Latin-1. */
export function echo(request, response) {
  const chunks = []
  request.on('data', (chunk) => chunks.push(chunk)).on('error', () => {})
  request.on('end', () => {
    const seen = { method: request.method, target: request.url, body: Buffer.concat(chunks).toString('latin1') }
    response.setHeader('content-type', 'application/json').end(JSON.stringify(seen))
  })
}

/**
 * An app on Node's server: `/api` leads to `backend`, and `pages` has the rest. `settings` are that server's, and
 * `reachedNode` lists the targets of the requests that it heard.
 */
export async function startApp(t, { isOwned = true, backend = echo, pages = echo, settings, config, layout } = {}) {
  const upstream = await listen(backend)
  t.after(upstream.close)
  const auth = { baseUrl: upstream.url, secret: SECRET, proxy: { publicEndpoints: ['**'] }, ...config }
  const [api, reachedNode] = [createNodeHandler(auth), []]
  const server = http.createServer({ connectionsCheckingInterval: 50, ...settings }, (request, response) => {
    reachedNode.push(request.url)
    void api(request, response, () => pages(request, response))
  })
  const app = await listen(server)
  t.after(app.close)
  const claim = isOwned && ownConnectionsOf(server, auth, layout)
  return { ...app, auth, upstream, claim, reachedNode, connect: () => connect(app.port) }
}

/** A socket whose `text` is all that has come, and whose `ended` resolves with that once the server has closed it. */
export function connect(port) {
  const socket = net.connect({ port, host: '127.0.0.1', noDelay: true }).setEncoding('latin1')
  socket.text = ''
  socket.on('data', (text) => (socket.text += text)).on('error', () => {})
  socket.ended = new Promise((resolve) => socket.on('close', () => resolve(socket.text)))
  return socket
}

export const get = (target, more = '') => `GET ${target} HTTP/1.1\r\nhost: localhost\r\n${more}\r\n`

export const statusesIn = (text) => [...text.matchAll(/HTTP\/1\.1 (\d{3}) /g)].map((match) => Number(match[1]))

/** Writes `text`, and resolves once one more answer that `pattern` matches has come. */
export async function ask(socket, text, pattern = /\}$/) {
  const before = socket.text.length
  socket.write(text, 'latin1')
  while (!pattern.test(socket.text.slice(before))) await once(socket, 'data')
  return socket.text.slice(before)
}
