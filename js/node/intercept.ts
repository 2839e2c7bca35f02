import type { Server } from 'node:http'

/** Wraps the first listener, which is Node's or Next's own. Those that others add, such as monitoring, stay as they are. */
export function intercept<Args extends unknown[]>(
  server: Server,
  event: string,
  wrap: (original: (...args: Args) => void) => (...args: Args) => void,
): void {
  const [original] = server.listeners(event) as ((...args: unknown[]) => void)[]
  if (!original) return
  server.removeListener(event, original)
  server.prependListener(event, wrap(original.bind(server)) as (...args: unknown[]) => void)
}
