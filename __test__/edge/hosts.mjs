// What must hold on every host that runs the middleware of `app/`, and the parts that their tests share.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createApiClient, decryptCookie, encryptCookie } from 'next-gatehouse'
import { createNodeHandler } from 'next-gatehouse/node'
import { install } from '../install/project.mjs'
import { PAGE, redirected, signIn, signInExpired } from '../next/apps.mjs'
import { createBrowser, listen, SECRET, send, startBackend, until } from '../support/index.mjs'
import { readTree } from '../support/next-app.mjs'

export const STORAGES = ['cookie', 'store']

export const appSources = () => readTree(new URL('app', import.meta.url))

/** Installs packages into a new folder, and returns it. */
export const installed = (dependencies, files) =>
  install({ ...files, 'package.json': JSON.stringify({ name: 'app', private: true, dependencies }) })

/** A backend, and the variables that `app/lib/auth.js` reads. */
export async function backendFor(t, storage) {
  const backend = await startBackend()
  t.after(backend.close)
  return { backend, env: { API_URL: backend.url, AUTH_SECRET: SECRET, STORAGE: storage } }
}

/** The server behind an edge function: the addon's routes, and a page like the app's. It guards no page itself. */
export async function startOrigin(t, env) {
  const config = { baseUrl: env.API_URL, secret: SECRET, session: { storage: env.STORAGE } }
  const routes = createNodeHandler(config)
  const origin = await listen(async (request, response) => {
    if (request.url.startsWith('/api/')) return routes(request, response)
    const { data } = await createApiClient(config, {
      request: new Request(origin.url, { headers: request.headers }),
    }).get('/notes')
    return response.end(`Seen by ${data?.user ?? 'no one'}`)
  })
  t.after(origin.close)
  return origin
}

/** Runs a server until the test ends, and waits until it answers at `url`. */
export async function startProgram(t, url, program, args, options) {
  const child = spawn(program, args, { ...options, stdio: ['ignore', 'inherit', 'inherit'] })
  const closed = once(child, 'close')
  t.after(() => (child.kill('SIGKILL'), closed))
  await until(() => child.exitCode !== null || send(url, '/api/auth/session').catch(() => false), { timeout: 120_000 })
  assert.equal(child.exitCode, null, `${program} has ended.`)
}

export async function assertGuardsPages(url, backend) {
  const load = (browser, path) => browser.fetch(path, PAGE)
  // Next 15 renames a loopback address.
  const withoutOrigin = (address) => address.replace('//localhost:', '//127.0.0.1:').replace(url, '')
  async function reader(browser, path) {
    const response = await load(browser, path)
    assert.deepEqual([response.status, response.headers.get('cache-control')], [200, 'private, no-store'])
    const page = JSON.stringify([...response.headers]) + (await response.text())
    for (const token of backend.issued.flatMap(Object.values)) assert.ok(!page.includes(token), 'a token left')
    return /Seen by (\w+)/.exec(page)?.[1]
  }

  const visitor = createBrowser(url)
  assert.equal((await load(visitor, '/about')).status, 200)
  for (const path of ['/account?tab=1', '/%41ccount', '/admin']) {
    const [page, returnTo] = redirected(await load(visitor, path))
    assert.deepEqual([withoutOrigin(page), returnTo], ['/login', path])
  }

  const demo = await signIn(createBrowser(url), 'demo')
  assert.equal(await reader(demo, '/account'), 'demo')
  const forbidden = await load(demo, '/admin')
  assert.equal(forbidden.status, 403)
  assert.match(await forbidden.text(), /<h1>Forbidden/)
  assert.equal(withoutOrigin(redirected(await load(demo, '/login'))[0]), '/dashboard')
  assert.equal((await demo.post('/account', {}, { headers: { 'sec-fetch-site': 'cross-site' } })).status, 403)
  const copy = demo.copy()
  await demo.logout()
  assert.equal((await load(copy, '/login')).status, 200)

  // Large enough that the new cookie comes in chunks.
  backend.settings.tokenBytes = 2000
  const admin = await signInExpired(backend, createBrowser(url), 'admin')
  for (let count = 0; count < 2; count++) assert.equal(await reader(admin, '/admin'), 'admin')
  assert.equal((await admin.json('/api/notes')).token, backend.issued.at(-1).accessToken)
  assert.deepEqual([backend.counts.refresh, backend.counts.reuse], [1, 0])

  const keys = { secret: SECRET }
  const resealed = await visitor.fetch(`/reseal?sealed=${encryptCookie('naïve', keys)}`)
  assert.deepEqual(decryptCookie(await resealed.text(), keys), ['naïve'])
}
