import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { describe, test } from 'node:test'
import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api'
import { createApiClient } from 'next-gatehouse'
import { DOORS, captureLogs, createBrowser, json, setup, startInstance, until } from '../support/index.mjs'
import { CHECKPOINTS, setupAt } from './checkpoints.mjs'
import { registerSdk } from './spans.mjs'

const exporter = registerSdk()

const parentOf = (span) => span.parentSpanContext?.spanId
const headerOf = (span) => `00-${span.spanContext().traceId}-${span.spanContext().spanId}-01`

/**
 * Runs `call` inside a span, as Next does. A socket carries no context, so `call` also gets the header that a traced
 * caller would send. `find(name)` waits for the one span of that name in the trace.
 */
function traced(call) {
  return trace.getTracer('test').startActiveSpan('request', async (root) => {
    const result = await call({ headers: { traceparent: headerOf(root) } })
    root.end()
    const named = (name) =>
      exporter
        .getFinishedSpans()
        .filter((span) => span.name === name && span.spanContext().traceId === root.spanContext().traceId)
    async function find(name) {
      await until(() => named(name).length, { what: `a span named ${name}` })
      assert.equal(named(name).length, 1)
      return named(name)[0]
    }
    return { root, result, find, named }
  })
}

// A span is made in JavaScript, which a call on the addon's own connection never reaches.
for (const door of DOORS.filter((name) => name !== 'own')) {
  describe(`spans at the ${door} door`, () => {
    test('a proxied call is a child of the request, and the parent of what the backend does', async (t) => {
      const { browser } = await setup(t, { door, login: 'demo' })
      const { root, result, find, named } = await traced((init) => browser.json('/api/notes?secret=1', init))
      const span = await find('gatehouse.proxy')
      assert.deepEqual(
        [parentOf(span), span.kind, span.status.code],
        [root.spanContext().spanId, SpanKind.CLIENT, SpanStatusCode.UNSET],
      )
      assert.deepEqual(span.attributes, {
        'http.request.method': 'GET',
        'url.path': '/api/notes',
        'http.response.status_code': 200,
      })
      assert.equal(result.headers.traceparent, headerOf(span))
      assert.deepEqual(named('gatehouse.refresh'), [])
    })

    test('a failure marks the span, and a refusal does not', async (t) => {
      captureLogs(t)
      const { browser, backend } = await setup(t, { door })
      backend.on('/notes', (_req, res) => res.destroy())
      for (const expected of [
        [401, SpanStatusCode.UNSET],
        [502, SpanStatusCode.ERROR],
      ]) {
        const span = await (await traced((init) => browser.fetch('/api/notes', init))).find('gatehouse.proxy')
        assert.deepEqual([span.attributes['http.response.status_code'], span.status.code], expected)
        await browser.login()
      }
    })

    test('the span ends when the client leaves', async (t) => {
      const { browser, backend } = await setup(t, { door, login: 'demo' })
      const { reached } = backend.hold('/notes')
      const leaving = new AbortController()
      void reached.then(() => leaving.abort())
      const { find } = await traced((init) =>
        Promise.allSettled([browser.fetch('/api/notes', { ...init, signal: leaving.signal })]),
      )
      assert.equal((await find('gatehouse.proxy')).attributes['http.response.status_code'], undefined)
    })

    test('a malformed traceparent starts a new trace', async (t) => {
      const { browser } = await setup(t, { door, login: 'demo' })
      const { headers } = await browser.json('/api/notes', { headers: { traceparent: 'nonsense' } })
      assert.match(headers.traceparent, /^00-[\da-f]{32}-[\da-f]{16}-01$/)
    })
  })
}

for (const checkpoint of CHECKPOINTS) {
  for (const [outcome, code] of [
    ['renewed', SpanStatusCode.UNSET],
    ['unavailable', SpanStatusCode.ERROR],
  ]) {
    test(`a refresh that is ${outcome} at the ${checkpoint} checkpoint has a span in the request's trace`, async (t) => {
      captureLogs(t)
      const { browser, guarded, backend } = await setupAt(t, checkpoint, { backend: { expiresIn: 1 }, login: 'demo' })
      const { accessTokenExpiresAt } = await browser.session()
      if (outcome === 'unavailable') backend.on('/auth/refresh', (_req, res) => json(res, {}, 503))
      await until(() => Date.now() > accessTokenExpiresAt)
      const { root, find } = await traced((init) => guarded.fetch('/api/notes', init))
      const span = await find('gatehouse.refresh')
      const parent = checkpoint === 'middleware' ? root : await find('gatehouse.proxy')
      assert.deepEqual(
        [parentOf(span), span.attributes, span.status.code],
        [parent.spanContext().spanId, { 'gatehouse.outcome': outcome }, code],
      )
      assert.ok(backend.callsTo('/auth/refresh')[0].headers.traceparent.includes(root.spanContext().traceId))
    })
  }
}

test('a refresh outside any span sends no empty traceparent', async (t) => {
  const { guarded, backend } = await setupAt(t, 'middleware', { backend: { expiresIn: 1 }, login: 'demo' })
  await until(async () => (await guarded.fetch('/page')) && backend.counts.refresh, { every: 100 })
  assert.equal(backend.callsTo('/auth/refresh')[0].headers.traceparent, undefined)
})

test("a call of the server's API client has a span", async (t) => {
  const { config } = await setup(t)
  const api = createApiClient(config, { request: new Request('http://localhost'), skipAuth: true })
  const { result, find } = await traced(() => api.get('/notes'))
  assert.equal(result.data.headers.traceparent, headerOf(await find('gatehouse.proxy')))
})

test("with no SDK, the caller's traceparent is passed on as it came", async (t) => {
  const { config } = await setup(t, { config: { proxy: { publicEndpoints: ['notes'] } } })
  const instance = await startInstance(config)
  t.after(instance.close)
  const traceparent = `00-${randomBytes(16).toString('hex')}-${randomBytes(8).toString('hex')}-01`
  const echo = await createBrowser(instance).json('/api/notes', { headers: { traceparent } })
  assert.equal(echo.headers.traceparent, traceparent)
})
