// Cloudflare's runtime, with no Next and no Node compatibility.
import fs from 'node:fs'
import { createRequire } from 'node:module'
import path from 'node:path'
import { before, test } from 'node:test'
import { freePort } from '../support/index.mjs'
import { bundle } from './bundle.mjs'
import { assertGuardsPages, backendFor, installed, startOrigin, startProgram, STORAGES } from './hosts.mjs'

const WORKERD = '1.20261211.1'

/** It does with the middleware's answer what Next would. */
const WORKER = `
  import middleware from './__test__/edge/app/middleware.js'
  import { auth } from './__test__/edge/app/lib/auth.js'

  export default {
    async fetch(incoming, env) {
      auth.appUrl = env.APP_URL
      const request = Object.assign(new Request(incoming, { redirect: 'manual' }), { nextUrl: new URL(incoming.url) })
      if (request.nextUrl.pathname.startsWith('/api/')) return env.ORIGIN.fetch(request)
      const verdict = await middleware(request)
      if (!verdict.headers.has('x-middleware-next')) return verdict
      const page = await env.ORIGIN.fetch(request)
      const response = new Response(page.body, page)
      for (const [name, value] of verdict.headers) if (!name.startsWith('x-middleware-')) response.headers.append(name, value)
      return response
    },
  }`

const configuration = (port, origin) => `
  using Workerd = import "/workerd/workerd.capnp";
  const config :Workerd.Config = (
    services = [
      (name = "main", worker = (
        modules = [(name = "worker.js", esModule = embed "worker.js")],
        compatibilityDate = "2025-06-01",
        bindings = [(name = "ORIGIN", service = "origin"), (name = "APP_URL", text = "http://127.0.0.1:${port}")],
        globalOutbound = "origin",
      )),
      (name = "origin", external = (address = "127.0.0.1:${origin.port}", http = ())),
    ],
    sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")],
  );`

let dir
before(async () => {
  dir = await installed({ workerd: WORKERD })
})

for (const storage of STORAGES) {
  test(`workerd guards pages, with the session in the ${storage}`, async (t) => {
    const { backend, env } = await backendFor(t, storage)
    const port = await freePort()
    const values = Object.entries({ ...env, DJANGO: '' })
    const define = Object.fromEntries(values.map(([name, value]) => [`process.env.${name}`, JSON.stringify(value)]))
    fs.writeFileSync(path.join(dir, 'worker.js'), (await bundle(WORKER, { define })).code)
    fs.writeFileSync(path.join(dir, 'config.capnp'), configuration(port, await startOrigin(t, env)))
    const url = `http://127.0.0.1:${port}`
    const program = createRequire(path.join(dir, 'package.json'))('workerd').default
    await startProgram(t, url, program, ['serve', 'config.capnp'], { cwd: dir })
    await assertGuardsPages(url, backend)
  })
}
