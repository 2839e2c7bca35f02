import { randomInt } from 'node:crypto'
import { once } from 'node:events'
import http from 'node:http'
import net from 'node:net'
import { Readable, pipeline } from 'node:stream'
import tls from 'node:tls'

/** The package keeps its state by `baseUrl`, so a test on an earlier test's port would inherit its buckets. */
const usedPorts = new Set()

/**
 * Serves a request listener, or any net, http, https or http2 server, on a free loopback port.
 * `sockets` holds the connections that are open now, and `close` ends them too.
 */
export async function listen(target, { host = '127.0.0.1', port = 0 } = {}) {
  const server = typeof target === 'function' ? http.createServer(target) : target
  const sockets = new Set()
  server.on('connection', (socket) => {
    sockets.add(socket)
    socket.on('close', () => sockets.delete(socket))
  })
  await once(server.listen(port, host), 'listening')
  while (port === 0 && usedPorts.has(server.address().port)) {
    // A secure HTTP/2 server's `close` returns nothing.
    server.close()
    await once(server, 'close')
    await once(server.listen(0, host), 'listening')
  }
  const bound = server.address().port
  usedPorts.add(bound)
  const scheme = server instanceof tls.Server ? 'https' : 'http'
  const close = () =>
    new Promise((resolve) => {
      server.close(() => resolve())
      server.closeAllConnections?.()
      for (const socket of sockets) socket.destroy()
    })
  return { server, sockets, port: bound, url: `${scheme}://${net.isIPv6(host) ? `[${host}]` : host}:${bound}`, close }
}

/**
 * A port that was free a moment ago, for a child process. Prefer `listen` in this one. It lies below the range that the
 * system hands out, so that no other test is given it while its server starts or is stopped.
 */
export async function freePort() {
  for (;;) {
    const port = randomInt(20_000, 32_000)
    if (usedPorts.has(port)) continue
    try {
      await (await listen(net.createServer(), { port })).close()
      return port
    } catch (error) {
      if (error.code !== 'EADDRINUSE' && error.code !== 'EACCES') throw error
    }
  }
}

/**
 * As `fetch`, but true to the wire: the target goes out byte for byte, any header may be set, no redirect is followed
 * and nothing is decompressed.
 */
export function send(origin, target, { method = 'GET', headers, body, signal, agent = false } = {}) {
  const outgoing = new Request(origin, { method, headers, body, duplex: 'half' })
  const isStream = body instanceof ReadableStream
  const prepared = body == null || isStream ? undefined : outgoing.arrayBuffer()
  return Promise.resolve(prepared).then(
    (bytes) =>
      new Promise((resolve, reject) => {
        const sent = Object.fromEntries(outgoing.headers)
        if (bytes) sent['content-length'] ??= bytes.byteLength
        if (isStream && !sent['content-length']) sent['transfer-encoding'] = 'chunked'
        // Without this, a request on its own socket asks the server to close, which no browser does.
        sent.connection ??= 'keep-alive'
        const request = http.request(origin, { path: target, method, headers: sent, signal, agent })
        request.on('error', reject).on('response', (answer) => resolve(responseOf(answer, method)))
        if (isStream) pipeline(Readable.fromWeb(outgoing.body), request, () => {})
        else request.end(bytes && Buffer.from(bytes))
      }),
  )
}

function responseOf(answer, method) {
  const headers = new Headers()
  for (let at = 0; at < answer.rawHeaders.length; at += 2) {
    headers.append(answer.rawHeaders[at], answer.rawHeaders[at + 1])
  }
  const init = { status: answer.statusCode, headers }
  if (method === 'HEAD' || [204, 205, 304].includes(init.status)) {
    answer.resume()
    return new Response(null, init)
  }
  const chunks = answer[Symbol.asyncIterator]()
  // A body that breaks off fails its reader, and must not fail a test that never reads it.
  answer.on('error', () => {})
  const source = {
    async pull(controller) {
      const { done, value } = await chunks.next()
      if (done) controller.close()
      else controller.enqueue(value)
    },
    cancel: () => void answer.destroy(),
  }
  return new Response(new ReadableStream(source), init)
}
