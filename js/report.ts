// The log, and the hooks that must never delay or fail a request.
import type { GatehouseError } from './errors'
import { countLine, type Level, MAX_LINES_A_SECOND } from './log-limit'
import type { Config } from './types/config'

export function log(level: Level, line: string): void {
  const count = countLine(level)
  if (count <= MAX_LINES_A_SECOND) logUnlimited(level, line)
  else if (count === MAX_LINES_A_SECOND + 1) {
    const kind = level === 'warn' ? 'warnings' : 'errors'
    logUnlimited(level, `More than ${MAX_LINES_A_SECOND} ${kind} in one second: the rest are left out.`)
  }
}

/** For what is said only once, which the limit would lose for good. */
export function logUnlimited(level: Level, line: string): void {
  console[level](`[gatehouse] ${line.replace(/\p{Cc}/gu, ' ')}`)
}

/** What the app's own code threw. It may quote any token, and no session is at hand, so all that looks random goes. */
export function describeThrown(thrown: unknown): string {
  const isRandom = (word: string) => /\d/.test(word) || (word.match(/[A-Z]/g)?.length ?? 0) > word.length / 4
  return textOf(thrown).replace(/[\w+=%~-]{16,}/g, (word) => (isRandom(word) && /[a-z]/i.test(word) ? '***' : word))
}

/** Never throws: in a hook's `catch`, that would end the process. */
function textOf(thrown: unknown): string {
  try {
    const text = String(thrown)
    const { message } = Object(thrown) as { message?: unknown }
    return text === '[object Object]' && typeof message === 'string' ? message : text
  } catch {
    return 'a value that cannot be shown as text'
  }
}

/** A shared mark, as in errors.ts. */
const LOG_ONLY = Symbol.for('next-gatehouse.log-only')

/** For a message that tells of the server's files or system, which are no visitor's business. */
export const forTheLogOnly = (error: GatehouseError): GatehouseError =>
  Object.defineProperty(error, LOG_ONLY, { value: true })

export const SEE_THE_LOG = "The request failed. The server's log has the cause."

export const messageForVisitors = (error: GatehouseError): string => (LOG_ONLY in error ? SEE_THE_LOG : error.message)

export function reportFailure<User>(
  config: Config<User> | undefined,
  error: GatehouseError,
  { method, path, detail }: { method: string; path: string; detail?: string | null },
): void {
  const request = method ? `${method} ${JSON.stringify(path)}: ` : ''
  log('error', `${request}${error.code}: ${error.message}${detail ? ` (${detail})` : ''}`)
  const onError = config?.onError
  if (typeof onError === 'function') runAside('onError', () => onError(error, { method, path }))
}

/** Runs after the answers that are ready have gone out. */
export function runAside(name: string, hook: () => unknown): void {
  // Next's Edge runtime has a `setImmediate` that throws, and an edge function may stop once it has answered.
  const later = ('EdgeRuntime' in globalThis ? undefined : globalThis.setImmediate) ?? queueMicrotask
  later(async () => {
    try {
      await hook()
    } catch (thrown) {
      log('warn', `\`${name}\` threw, which affects no request: ${describeThrown(thrown)}`)
    }
  })
}
