// All that this package asks of Next. Its modules are required on first use, so the package loads without it.
import { isNextSignal, nextBasePath, runningApp } from './any-runtime'

export * from './any-runtime'

/** What Next is running right now: a request, a prerender, a cached function and so on. */
export interface WorkUnit {
  type: string
  /** Cookies can be set in `action`, which is server actions and route handlers. */
  phase?: 'action' | 'render' | 'after'
  url?: { pathname: string; search: string }
  /** The parameters of the folders that lead to the root layout. */
  rootParams?: Record<string, unknown>
}

interface Work {
  page: string
  route: string
}

let works: { getStore(): Work | undefined } | null | undefined
let workUnits: { getStore(): WorkUnit | undefined } | null | undefined

/** `location` is without `basePath`, which Next adds for a page or an action but not for a route handler. */
export function redirect(location: string, status: 303 | 307): never {
  const basePath = location.startsWith('/') ? nextBasePath() : undefined
  try {
    return navigation().redirect(basePath && inRouteHandler() ? basePath + location : location)
  } catch (signal) {
    // `redirect()` takes no status, and its 307 has a browser post its form again.
    const { digest } = signal as { digest: string }
    throw Object.assign(signal as Error, { digest: digest.replace(/;307;$/, `;${status};`) })
  }
}

/** Throws what `forbidden()` does. A page shows nothing at all for that without `authInterrupts`, so it is not found. */
export function forbid(error: Error): never {
  const hasScreen = process.env.__NEXT_EXPERIMENTAL_AUTH_INTERRUPTS || runningApp()?.config.experimental?.authInterrupts
  throw Object.assign(error, { digest: `NEXT_HTTP_ERROR_FALLBACK;${hasScreen || inRouteHandler() ? 403 : 404}` })
}

/** What Next would answer for a route handler that threw `redirect()`, `notFound()` or their like. */
export function responseOfSignal(error: unknown): Response | undefined {
  const digest = isNextSignal(error) ? String((error as { digest: unknown }).digest) : ''
  const [, location, status] = /^NEXT_REDIRECT;\w+;(.+);(\d+);$/.exec(digest) ?? []
  if (location) return new Response(null, { status: Number(status), headers: { location } })
  const refusal = /^NEXT_HTTP_ERROR_FALLBACK;(\d+)$/.exec(digest)?.[1]
  return refusal ? new Response(null, { status: Number(refusal) }) : undefined
}

const navigation = (): typeof import('next/navigation') => require('next/navigation')

const inRouteHandler = (): boolean => currentWork()?.page.endsWith('/route') ?? false

/** The App Router's file that is running: `page` is as `/[locale]/(shop)/cart/page`, and `route` as `/[locale]/cart`. */
export function currentWork(): Work | undefined {
  if (works === undefined) {
    try {
      works = require('next/dist/server/app-render/work-async-storage.external').workAsyncStorage
    } catch {
      works = null
    }
  }
  return works?.getStore()
}

/**
 * Whether a middleware's redirect to its own origin leaves as a bare path. Next 15 renames a loopback address
 * `localhost`, and then takes it for another origin.
 */
export function shortensRedirects(): boolean {
  return !(process.title.includes('(v15.') && /\/\/(127\.|\[::1\])/.test(process.env.__NEXT_PRIVATE_ORIGIN ?? ''))
}

/** No public API tells a server component its own URL, or whether a cookie may be set without setting one. */
export function workUnit(): WorkUnit | undefined {
  if (workUnits === undefined) {
    try {
      workUnits = require('next/dist/server/app-render/work-unit-async-storage.external').workUnitAsyncStorage
    } catch {
      workUnits = null
    }
  }
  return workUnits?.getStore()
}
