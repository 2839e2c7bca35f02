import assert from 'node:assert/strict'
import http2 from 'node:http2'
import { describe, test } from 'node:test'
import { assertError, createCertificates, json, setup, sleep, until } from '../support/index.mjs'
import { TOGETHER } from '../support/suite.mjs'

const { authority, server: certificate } = createCertificates()
const { NGHTTP2_REFUSED_STREAM, NGHTTP2_INTERNAL_ERROR, NGHTTP2_NO_ERROR } = http2.constants

function overHttp2(t, settings) {
  const createServer = (listener) => http2.createSecureServer({ ...certificate, settings }, listener)
  return setup(t, { login: 'demo', backend: { createServer }, config: { tls: { ca: authority.cert } } })
}

function resetCalls(backend, path, code, count) {
  const undo = backend.on(
    path,
    (req) => {
      if (--count === 0) undo()
      req.stream.on('error', () => {}).close(code)
    },
    { stream: true },
  )
}

describe('an HTTP/2 backend', TOGETHER, () => {
  test('gets another connection when its streams are all taken', async (t) => {
    const { backend, browser } = await overHttp2(t, { maxConcurrentStreams: 3 })
    backend.on('/events', (_req, res) => res.writeHead(200, { 'content-type': 'text/event-stream' }).write(':\n\n'))
    const streams = await Promise.all(Array.from({ length: 12 }, () => browser.fetch('/api/events')))
    assert.deepEqual(new Set(streams.map(({ status }) => status)), new Set([200]))
    assert.equal((await browser.json('/api/x')).user, 'demo')
    await Promise.all(streams.map(({ body }) => body.cancel()))
    await until(() => backend.sockets.size === 0)
  })

  test('is sent a POST, a streamed upload and a refresh again when it refuses their streams', async (t) => {
    const { backend, browser } = await overHttp2(t)
    for (const body of ['', 'small', 'x'.repeat(3 << 20)]) {
      resetCalls(backend, '/x', NGHTTP2_REFUSED_STREAM, 2)
      assert.equal((await browser.json('/api/x', { method: 'POST', body })).bytes, body.length)
    }
    resetCalls(backend, '/auth/refresh', NGHTTP2_REFUSED_STREAM, 1)
    assert.equal((await browser.refresh()).status, 200)
    assert.deepEqual([backend.issued.length, backend.counts.reuse], [2, 0])
  })

  test('that refuses every stream is given up on', async (t) => {
    const { backend, browser } = await overHttp2(t)
    resetCalls(backend, '/x', NGHTTP2_REFUSED_STREAM, Infinity)
    await assertError(await browser.post('/api/x', {}), 502, 'backend_unreachable')
    assert.equal(backend.callsTo('/x').length, 5)
  })

  test('is never sent a POST or a refresh again that it may have processed', async (t) => {
    const { backend, browser } = await overHttp2(t)
    const faults = [
      ({ stream }) => stream.on('error', () => {}).close(NGHTTP2_INTERNAL_ERROR),
      ({ stream }) => stream.session.destroy(),
      ...[NGHTTP2_NO_ERROR, NGHTTP2_REFUSED_STREAM].map((code) => ({ stream }) => {
        const { session } = stream
        session.goaway(code, stream.id)
        setTimeout(() => session.destroy(), 50)
      }),
    ]
    for (const fault of faults) {
      backend.on('/x', fault)
      backend.on('/auth/refresh', fault)
      await assertError(await browser.post('/api/x', {}), 502, 'backend_unreachable')
      await browser.refresh()
    }
    assert.deepEqual([backend.callsTo('/x').length, backend.counts.refresh], [faults.length, faults.length])
  })

  test('is sent a GET again after its connection broke, though it speaks no HTTP/1.1', async (t) => {
    const { backend, browser } = await overHttp2(t)
    const undo = backend.on('/x', ({ stream }) => undo() && stream.session.destroy())
    assert.equal((await browser.json('/api/x')).user, 'demo')
  })

  test('may answer at length while it still reads the upload', async (t) => {
    const { backend, browser } = await overHttp2(t)
    backend.on('/mirror', (req, res) => req.pipe(res), { stream: true })
    const body = Buffer.alloc(5 << 20, 'abcdefg')
    const response = await browser.fetch('/api/mirror', { method: 'POST', body })
    assert.ok(body.equals(Buffer.from(await response.arrayBuffer())))
  })

  test('has an answer that breaks off cut for the browser too', async (t) => {
    const { backend, browser } = await overHttp2(t)
    backend.on('/x', (_req, res) => res.write('half'))
    let stream
    backend.server.on('stream', (opened) => (stream = opened.on('error', () => {})))
    const response = await browser.fetch('/api/x')
    stream.destroy(new Error('broken'))
    await assert.rejects(response.text())
  })
})

describe('an idle HTTP/1.1 connection', TOGETHER, () => {
  /** Whether a second call, after a pause, arrives on the first one's connection. */
  async function isReused(t, { method, headers, pause }) {
    const { backend, browser } = await setup(t, { login: 'demo' })
    backend.on('/port', (req, res) => json(res, req.socket.remotePort, 200, headers))
    const first = await browser.json('/api/port', { method })
    await sleep(pause)
    return first === (await browser.json('/api/port', { method }))
  }

  test('is retired a second before the time in Keep-Alive', async (t) => {
    assert.equal(
      await isReused(t, { method: 'GET', headers: { 'keep-alive': 'max=9, Timeout=2' }, pause: 1100 }),
      false,
    )
  })

  test('carries no POST after a second, unless Keep-Alive allows it', async (t) => {
    assert.equal(await isReused(t, { method: 'POST', pause: 1100 }), false)
    assert.equal(await isReused(t, { method: 'POST', headers: { 'keep-alive': 'timeout=60' }, pause: 1100 }), true)
  })
})

describe('an answer with many headers', TOGETHER, () => {
  const headersOf = (count) => Object.fromEntries(Array.from({ length: count }, (_, at) => [`x-note-${at}`, `${at}`]))

  for (const [protocol, start] of [
    ['HTTP/1.1', (t) => setup(t, { login: 'demo' })],
    ['HTTP/2', overHttp2],
  ]) {
    test(`passes whole over ${protocol}`, async (t) => {
      const { backend, browser } = await start(t)
      backend.on('/x', (_req, res) => json(res, {}, 200, headersOf(240)))
      const { status, headers } = await browser.fetch('/api/x')
      assert.deepEqual([status, [...headers.keys()].filter((name) => name.startsWith('x-note')).length], [200, 240])
    })
  }

  test('is a 502 that names the limit, past that', async (t) => {
    const { backend, browser } = await setup(t, { login: 'demo' })
    backend.on('/x', (_req, res) => json(res, {}, 200, headersOf(251)))
    assert.match(await assertError(await browser.fetch('/api/x'), 502, 'backend_bad_response'), /250 headers/)
  })
})
