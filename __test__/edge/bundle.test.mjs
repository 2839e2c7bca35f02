import assert from 'node:assert/strict'
import { createRequire } from 'node:module'
import { test } from 'node:test'
import { runInNewContext } from 'node:vm'
import { gzipSync } from 'node:zlib'
import { createSessionCookie } from 'next-gatehouse/testing'
import { SECRET } from '../support/index.mjs'
import { bundle } from './bundle.mjs'

test('the entry is under 150 KB gzipped, and reaches no module of Node and no addon', async (t) => {
  // A module of Node would not resolve on this platform.
  const { code, inputs } = await bundle("export * from 'next-gatehouse/edge'", { minify: true })
  t.diagnostic(`${gzipSync(code).length} bytes`)
  assert.ok(gzipSync(code).length < 150_000)
  assert.deepEqual(
    inputs.filter((file) => /native|node_modules/.test(file)),
    [],
  )
})

for (const condition of ['edge-light', 'workerd']) {
  test(`an app's auth module loads under ${condition}, with only Web APIs and no eval`, async () => {
    const source = `
      import { createApiClient, createProxyHandler, defineConfig, presets } from 'next-gatehouse'
      import { authMiddleware } from 'next-gatehouse/edge'
      export const auth = defineConfig({ ...given, backend: presets.simpleJwt(), routes: { protected: ['/a'] } })
      export const api = createApiClient(auth)
      export const { GET } = createProxyHandler(auth)
      export const middleware = authMiddleware(auth)`
    const { code } = await bundle(source, { conditions: [condition], format: 'iife', globalName: 'app' })
    const given = { baseUrl: 'http://localhost/unused', secret: SECRET }
    const web = { atob, btoa, crypto, Headers, Response, TextDecoder, TextEncoder, URL, URLSearchParams }
    const app = runInNewContext(
      `${code};app`,
      { given, ...web },
      { contextCodeGeneration: { strings: false, wasm: false } },
    )

    const statusWith = async (cookie) =>
      (await app.middleware(new Request('https://app.test/a', { headers: { cookie } }))).status
    assert.deepEqual([await statusWith(''), await statusWith(createSessionCookie(given, { user: {} }))], [307, 200])
    for (const needsAddon of [app.api.get, app.GET]) assert.throws(needsAddon, /Edge runtime cannot load/)
  })
}

test('bundlers get every export of the main entry', async () => {
  assert.deepEqual(
    { ...(await import('../../dist/index.mjs')) },
    { ...createRequire(import.meta.url)('next-gatehouse') },
  )
})
