import { relative, sep } from 'node:path'
import { GatehouseError } from './errors'
import { explainMissing } from './native/load'
import { findBinary } from './native/load-find'
import { currentPlatform } from './native/load-platform'

/** The keys of Next's config that `withGatehouse` adds to. */
interface Tracing {
  env?: Record<string, string | undefined>
  outputFileTracingIncludes?: Record<string, string[]>
}

/**
 * Names the native binary to Next's file tracing, so that standalone output and serverless functions hold it. Needed
 * only when the load error asks for it. Takes a config object, or a function that returns one.
 */
export function withGatehouse<Args extends unknown[], Config extends object>(
  nextConfig: (...args: Args) => Config | Promise<Config>,
): (...args: Args) => Promise<Config>
export function withGatehouse<Config extends object>(nextConfig?: Config): Config
export function withGatehouse(nextConfig: Tracing | ((...args: unknown[]) => Tracing | Promise<Tracing>) = {}): object {
  if (typeof nextConfig === 'function') return async (...args: unknown[]) => withGatehouse(await nextConfig(...args))

  const platform = currentPlatform()
  const binary = findBinary(platform)
  if (!binary) throw new GatehouseError('misconfigured', explainMissing(platform))
  const path = relative(process.cwd(), binary).replaceAll(sep, '/')
  const includes = nextConfig.outputFileTracingIncludes
  return {
    ...nextConfig,
    env: { ...nextConfig.env, GATEHOUSE_BINARY: path },
    outputFileTracingIncludes: { ...includes, '/**': [...(includes?.['/**'] ?? []), path] },
  }
}
