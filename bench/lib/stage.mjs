// The apps and servers of one run. Each is built or started when first asked for.
import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { buildApp, startNode } from '../../__test__/support/next-app.mjs'
import { startRedis } from '../../__test__/support/redis.mjs'
import { SECRET } from '../apps/api/lib/settings.mjs'
import { call } from './client.mjs'
import { startBackend } from './nginx.mjs'

export const SCRATCH = fileURLToPath(new URL('../../.work/bench', import.meta.url))

/** `nextArguments` go to every `next start`. */
export function createStage({ nextArguments = [] } = {}) {
  mkdirSync(SCRATCH, { recursive: true })
  const made = new Map()
  const running = new Set()

  function once(key, make) {
    if (!made.has(key)) made.set(key, make())
    return made.get(key)
  }

  /** Sees to it that a server is stopped, once, by `stop` or at the end. */
  async function own(starting) {
    const server = await starting
    const end = server.close ?? server.stop
    const owned = { ...server, stop: async () => running.delete(owned) && end() }
    running.add(owned)
    return owned
  }

  const app = (name) =>
    once(`app ${name}`, () => buildApp({ name: `bench-${name}`, from: new URL(`../apps/${name}`, import.meta.url) }))
  const backend = () => once('backend', () => own(startBackend(join(SCRATCH, 'backend'))))

  const redis = () => once('redis', () => own(startRedis()))

  return {
    once,
    own,
    app,
    backend,
    redis,
    streamBackend: () =>
      once('stream backend', () => own(startNode([fileURLToPath(new URL('stream-backend.mjs', import.meta.url))]))),

    /**
     * A new `next start`. `fastPath` is `ours`, `own` or `tuned`, `options` join the configuration, `preload` is a URL.
     * With `variants` it also serves those of the app's lib/auth.mjs.
     */
    async next({ name = 'api', upstream, fastPath = '', options = {}, preload, variants } = {}) {
      const env = {
        BENCH_BACKEND: (upstream ?? (await backend())).url,
        BENCH_SECRET: SECRET,
        BENCH_FAST_PATH: fastPath,
        BENCH_OPTIONS: JSON.stringify(options),
        ...(variants && { BENCH_REDIS: (await redis()).url }),
        ...(preload && { NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ''} --import=${preload}` }),
      }
      // A server that closed an idle socket just as the client reused it would fail the run.
      const args = ['--keepAliveTimeout', '600000', ...nextArguments]
      const server = await own((await app(name)).start({ env, args }))
      const mounts = [fastPath === 'tuned' ? 'tuned' : 'api', ...(variants ? ['redis', 'guards'] : [])]
      for (const mount of mounts) await awaitReady(server, `/${mount}/small`, fastPath)
      return server
    },

    /** Stops every server, the newest first. The apps stay built. */
    async clear() {
      for (const server of [...running].toReversed()) await server.stop()
      for (const key of made.keys()) if (!key.startsWith('app ')) made.delete(key)
    },
  }
}

/** The fast path steps aside when in doubt, and then the route handler would be measured under its name. */
async function awaitReady(server, path, fastPath) {
  // Next listens before it has run `register()`, so the first call waits for that and may reach the router.
  await call(server, path)
  const { headers } = await call(server, path)
  if (fastPath && (/\brsc\b/i.test(headers.vary) || /is off/.test(server.log()))) {
    throw new Error(`The fast path is not on as it was asked to be:\n${server.log()}`)
  }
}
