// The part of runtime.ts that needs nothing of Node, so that the Edge entry can use it too.
import { GatehouseError } from '../errors'

/** The part of next.config that a running server shows. */
export interface NextConfig {
  basePath: string
  distDir: string
  pageExtensions: string[]
  useFileSystemPublicRoutes?: boolean
  i18n?: { defaultLocale: string; domains?: { defaultLocale: string }[] } | null
  experimental?: { authInterrupts?: boolean; proxyClientMaxBodySize?: number; middlewareClientMaxBodySize?: number }
}

const ROUTER_SERVERS = Symbol.for('@next/router-server-methods')

let headersModule: typeof import('next/headers') | undefined

export function nextHeaders(): typeof import('next/headers') {
  try {
    return (headersModule ??= require('next/headers'))
  } catch (cause) {
    const message = 'Without a request, the cookies come from next/headers, which did not load. Pass the request.'
    throw new GatehouseError('misconfigured', message, { cause })
  }
}

/** `redirect()`, `notFound()` and the end of a prerender are thrown, and must reach Next. */
export function isNextSignal(error: unknown): boolean {
  return error instanceof Object && 'digest' in error
}

/** The app that this process serves, with its folder relative to the working directory. Absent on serverless hosts. */
export function runningApp(): { dir: string; config: NextConfig } | undefined {
  const servers = (globalThis as { [ROUTER_SERVERS]?: Record<string, { nextConfig?: NextConfig }> })[ROUTER_SERVERS]
  const [app, another] = Object.entries(servers ?? {})
  return app?.[1].nextConfig && !another ? { dir: app[0], config: app[1].nextConfig } : undefined
}

export function nextBasePath(): string | undefined {
  // Next's bundlers replace the variable; where this package is left external, the server is asked.
  const replaced = typeof process === 'undefined' ? undefined : process.env.__NEXT_ROUTER_BASEPATH
  return replaced || runningApp()?.config.basePath || undefined
}
