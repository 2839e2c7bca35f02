import { after, describe } from 'node:test'
import { openDoor, setup, sleep, startInstance, startRedis, until } from '../support/index.mjs'
import { TOGETHER } from '../support/suite.mjs'

/** How long a revocation may take to reach another instance. */
export const PROPAGATION = 1000

const opened = []
after(() => Promise.all(opened.map(async (part) => (await part).close())))

/** Starts something on first use, for all of a file's tests. */
export function shared(start) {
  let part
  return () => (part ??= opened[opened.push(start()) - 1])
}

const sharedRedis = shared(startRedis)
const secondProcess = shared(startInstance)

/**
 * Two doors on one backend, and one browser signed in as `demo`: `browser` calls the Web door in this process, and
 * `there` the node door `other`. With a `store` that is another process. With `expired`, the access token has run out.
 */
export async function startPair(t, { expired = false, config, backend: settings, login = 'demo' } = {}) {
  // Started first, so that the wait for it does not count against the session's life.
  const instance = config?.store && (await secondProcess())
  const parts = await setup(t, { config, login, backend: { ...(expired && { expiresIn: 1 }), ...settings } })
  // Hooks cannot cross to another process.
  const plain = { ...parts.config, audit: undefined }
  const other = instance ? await instance.serve(plain) : await openDoor('node', plain)
  t.after(() => other.close?.())
  if (expired) await expire(parts.backend)
  return { ...parts, other, there: parts.browser.via(other) }
}

/** Outlasts the one-second tokens issued so far. Later ones live an hour. */
export async function expire(backend) {
  backend.settings.expiresIn = 3600
  await sleep(1100)
  backend.expireAccessTokens()
}

/** Defines the same tests for memory and Redis, with the session in the cookie and in the store. */
export function eachStore(title, define) {
  describe(title, TOGETHER, () => {
    for (const place of ['memory', 'Redis']) {
      for (const storage of ['cookie', 'store']) {
        async function start(t, { config, ...options } = {}) {
          const store = place === 'Redis' ? { ...(await sharedRedis()).store, prefix: crypto.randomUUID() } : undefined
          return startPair(t, { ...options, config: { ...config, store, session: { storage, ...config?.session } } })
        }
        describe(`${place}, storage '${storage}'`, TOGETHER, () => define(start, storage))
      }
    }
  })
}

/** Makes `count` calls at once, each with its own copy of the cookies, spread over `browsers`. Gives their tokens. */
export function burst(count, ...browsers) {
  const call = async (_, index) => (await browsers[index % browsers.length].copy().json('/api/x')).token
  return Promise.all(Array.from({ length: count }, call)).then((tokens) => [...new Set(tokens)])
}

/** The request that server code would be handed for this browser. */
export const requestOf = (browser) => new Request('http://localhost/', { headers: { cookie: browser.cookieHeader() } })

/** Repeats `call` to wait out the 503s, and gives the first other answer. */
export const pastOutage = (call, options) =>
  until(() => call().then((response) => response.status !== 503 && response), { every: 100, ...options })
