// What the Edge runtime gets for the server entries. Importing is harmless, because Next compiles instrumentation.ts
// for Edge too. Anything that would decide about a request throws, so none is let through.
import { GatehouseError } from '../errors'

export { defineConfig } from '../define-config'
export { BackendError, GatehouseError } from '../errors'
export { safeReturnTo } from '../next/return-to'
export { presets } from '../presets'

/** The Edge runtime has no server to attach to. */
export function enableFastPath(): void {}

function refuse(): never {
  throw new GatehouseError(
    'misconfigured',
    'next-gatehouse is a native addon, which the Edge runtime cannot load. In a route or page, remove ' +
      "`export const runtime = 'edge'`. In middleware.ts, import from 'next-gatehouse/edge', or add " +
      "`runtime: 'nodejs'` to the exported config, or on Next 16 rename the file to proxy.ts.",
  )
}

/** An app makes these beside its configuration, which the Edge middleware imports. So they refuse when they are used. */
function refusingLater(...methods: string[]) {
  return (config: unknown) =>
    config ? Object.assign(() => refuse(), Object.fromEntries(methods.map((method) => [method, refuse]))) : refuse()
}

export const createApiClient = refusingLater('get', 'post', 'put', 'patch', 'delete', 'fetch')
export const createProxyHandler = refusingLater('GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD', 'OPTIONS')
export const createAuthHandlers = createProxyHandler

export {
  refuse as authMiddleware,
  refuse as createNodeHandler,
  refuse as createRpcHandler,
  refuse as decodeJwt,
  refuse as decryptCookie,
  refuse as encryptCookie,
  refuse as getAccessToken,
  refuse as getMetrics,
  refuse as getServerSession,
  refuse as login,
  refuse as loginWith,
  refuse as logout,
  refuse as parseExpiry,
  refuse as requireSession,
  refuse as revokeSessions,
  refuse as setSession,
  refuse as updateSession,
  refuse as verifyJwt,
  refuse as withAuth,
  refuse as withPageAuth,
}
