import assert from 'node:assert/strict'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import { SECRET, freePort, startBackend, startRedis } from '../support/index.mjs'
import { buildApp, startNode } from '../support/next-app.mjs'
import { assertRefreshOutlivesStop } from '../support/shutdown.mjs'

const files = {
  'next.config.mjs': `import { withGatehouse } from 'next-gatehouse/config'
    export default withGatehouse({ output: 'standalone' })`,
  'lib/auth.js': `export const auth = JSON.parse(process.env.AUTH_CONFIG ?? '{}')`,
  'app/api/[...path]/route.js': `import { createProxyHandler } from 'next-gatehouse'
    import { auth } from '../../../lib/auth'
    const handler = createProxyHandler(auth)
    export { handler as GET, handler as POST }`,
  'instrumentation.js': `export async function register() {
      if (process.env.NEXT_RUNTIME === 'nodejs' && process.env.FAST_PATH) {
        const [{ enableFastPath }, { auth }] = await Promise.all([import('next-gatehouse/node'), import('./lib/auth')])
        enableFastPath(auth, { ownConnections: process.env.FAST_PATH === 'own connections' })
      }
      console.log('registered')
    }`,
}

let app, redis
before(async () => ([app, redis] = await Promise.all([buildApp({ name: 'next-shutdown', files }), startRedis()])))
after(() => redis.close())

async function startStandalone({ env }) {
  const output = join(app.dir, '.next', 'standalone')
  const main = readdirSync(output, { recursive: true }).find((file) =>
    /^(?!.*node_modules)(.*\/)?server\.js$/.test(file),
  )
  return startNode([join(output, main)], { env: { ...env, HOSTNAME: '127.0.0.1', PORT: await freePort() } })
}

for (const [name, start] of [
  ['next start', (options) => app.start(options)],
  ['standalone output', startStandalone],
]) {
  for (const FAST_PATH of ['', 'fast path', 'own connections']) {
    test(`${name} saves a refresh whose caller left the ${FAST_PATH || 'route handler'}`, async (t) => {
      const backend = await startBackend()
      const config = { baseUrl: backend.url, secret: SECRET, store: redis.store }
      const server = await start({ env: { AUTH_CONFIG: JSON.stringify(config), FAST_PATH } })
      t.after(() => Promise.all([backend.close(), server.stop()]))
      await server.waitForLog(/registered/)
      assert.equal(await assertRefreshOutlivesStop(t, { backend, config, server }), 143)
    })
  }
}
