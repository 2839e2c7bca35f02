// What reaches the wire through a running Next server, by the route handler and by the fast path.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import http from 'node:http'
import { json as readJson } from 'node:stream/consumers'
import { after, before, describe, test } from 'node:test'
import { brotliCompressSync, gzipSync } from 'node:zlib'
import { assertError, gate, json, sleep, until } from '../support/index.mjs'
import { mainApp, serve, signInExpired } from './apps.mjs'
import { startNginxBefore } from '../support/nginx.mjs'

const TEXT = 'Plain words, many times over. '.repeat(200)
const TIMEOUT = 8000

for (const [door, fastPath] of [
  ['the route handler'],
  ['the fast path', {}],
  ['own connections', { ownConnections: true }],
]) {
  describe(`through ${door}`, { timeout: 600_000 }, () => {
    let site, backend, browser
    before(async () => {
      site = await serve(await mainApp(), { fastPath })
      backend = site.backend
      browser = await site.signIn()
      assert.equal((await browser.fetch('/api/notes')).headers.has('x-door'), !fastPath)
    })
    after(() => site?.close())

    test('gzip and brotli answers read right, asked for or not', async () => {
      for (const [encoding, compress] of Object.entries({ gzip: gzipSync, br: brotliCompressSync })) {
        const bytes = compress(TEXT)
        const head = { 'content-type': 'text/plain', 'content-encoding': encoding, 'content-length': bytes.length }
        backend.on('/packed', (_req, res) => res.writeHead(200, head).end(bytes))
        for (const asked of ['gzip, br', 'identity']) {
          const headers = { cookie: browser.cookieHeader(), 'accept-encoding': asked }
          assert.equal(await (await fetch(`${site.server.url}/api/packed`, { headers })).text(), TEXT)
        }
        const raw = await browser.fetch('/api/packed')
        assert.equal(raw.headers.get('content-length'), fastPath ? String(bytes.length) : null)
      }
    })

    test('204, 304, HEAD and 206 keep their validators and ranges', async () => {
      backend.on('/file', ({ method, headers }, res) => {
        if (method === 'DELETE') return res.writeHead(204).end()
        if (headers['if-none-match'] === '"v1"') return res.writeHead(304, { etag: '"v1"' }).end()
        if (headers.range) return res.writeHead(206, { 'content-range': 'bytes 2-4/10' }).end('234')
        res.writeHead(200, { etag: '"v1"', 'content-length': 10, 'accept-ranges': 'bytes' }).end('0123456789')
      })
      async function seen(init, header) {
        const response = await browser.fetch('/api/file', init)
        return [response.status, response.headers.get(header), await response.text()]
      }
      assert.deepEqual(await seen({ method: 'DELETE' }, 'etag'), [204, null, ''])
      assert.deepEqual(await seen({ headers: { 'if-none-match': '"v1"' } }, 'etag'), [304, '"v1"', ''])
      assert.deepEqual(await seen({ method: 'HEAD' }, 'accept-ranges'), [200, 'bytes', ''])
      assert.deepEqual(await seen({ headers: { range: 'bytes=2-4' } }, 'content-range'), [206, 'bytes 2-4/10', '234'])
      if (fastPath) assert.deepEqual(await seen({ method: 'HEAD' }, 'content-length'), [200, '10', ''])
    })

    test('an event stream is neither held back nor cut, behind nginx too', { timeout: 120_000 }, async (t) => {
      const timed = await serve(await mainApp(), {
        fastPath,
        config: { baseUrl: backend.url, proxy: { timeout: `${TIMEOUT}ms` } },
      })
      t.after(timed.close)
      const nginx = await startNginxBefore(timed.server.url)
      t.after(nginx.stop)
      // The backend sends each part only once the one before has arrived, so any buffering is a deadlock.
      async function listenAt(origin, path) {
        const opened = gate()
        backend.on(path, (_req, res) => {
          res.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders()
          opened.open(res)
        })
        const response = await browser.via(origin).fetch(`/api${path}`, { headers: { 'accept-encoding': 'gzip' } })
        const [res, reader] = [await opened.opened, response.body.pipeThrough(new TextDecoderStream()).getReader()]
        for (const [pause, event] of [
          [2000, 'data: one\n\n'],
          [TIMEOUT + 500, 'data: two\n\n'],
        ]) {
          await sleep(pause)
          res.write(event)
          assert.equal((await reader.read()).value, event)
        }
        res.end()
        assert.equal((await reader.read()).done, true)
      }
      await Promise.all([listenAt(timed.server.url, '/direct'), listenAt(nginx.url, '/behind')])
    })

    test('100 aborted streams close at the backend, before and after the head', async () => {
      const streams = new Set()
      backend.on('/endless', (req, res) => {
        streams.add(res.on('close', () => streams.delete(res)))
        if (req.url.endsWith('head=1')) res.writeHead(200, { 'content-type': 'text/event-stream' }).write(':\n\n')
      })
      const untimed = await serve(await mainApp(), {
        fastPath,
        config: { baseUrl: backend.url, proxy: { timeout: '1h' } },
      })
      try {
        const caller = await untimed.signIn()
        const controllers = Array.from({ length: 100 }, () => new AbortController())
        const calls = controllers.map(({ signal }, index) =>
          caller.fetch(`/api/endless?head=${index % 2}`, { signal }).catch((error) => error),
        )
        await until(() => streams.size === 100)
        await Promise.all(calls.filter((_call, index) => index % 2))
        for (const controller of controllers) controller.abort()
        await until(() => streams.size === 0)
        assert.doesNotMatch(untimed.server.log(), /error|unhandled/i)
      } finally {
        await untimed.close()
      }
    })

    test('a POST keeps its length and may wait for 100 Continue; a bare DELETE is not chunked', async () => {
      const headers = { cookie: browser.cookieHeader(), expect: '100-continue', 'content-length': 5 }
      const request = http.request(`${site.server.url}/api/notes`, { method: 'POST', headers, agent: false })
      request.on('continue', () => request.end('hello'))
      const echo = await readJson((await once(request, 'response'))[0])
      assert.deepEqual([echo.body, echo.headers['content-length']], ['hello', '5'])
      assert.equal((await browser.json('/api/notes/1', { method: 'DELETE' })).headers['transfer-encoding'], undefined)
    })

    test('an encoded slash arrives as sent, and an encoded dot segment is refused', async () => {
      assert.equal((await browser.json('/api/a%2Fb')).target, '/a%2Fb')
      await assertError(await browser.fetch('/api/x%2F..%2F..%2Fhealth'), 400, 'bad_request')
    })

    test('a refresh on a public answer is private on the wire, with each chunk on a line of its own', async (t) => {
      backend.settings.tokenBytes = 3000
      t.after(() => (backend.settings.tokenBytes = 0))
      const head = { 'cache-control': 'public, s-maxage=60', 'cdn-cache-control': 'max-age=60' }
      backend.on('/shared', (_req, res) => json(res, {}, 200, head))
      const { headers } = await (await signInExpired(backend, site.visitor())).fetch('/api/shared')
      assert.deepEqual([headers.get('cache-control'), headers.get('cdn-cache-control')], ['private, no-store', null])
      assert.ok(headers.getSetCookie().length > 1)
    })
  })
}
