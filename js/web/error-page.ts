// The core's error page, for an error made in JavaScript. It needs no addon, whose absence may be that error.
import type { IncomingHttpHeaders } from 'node:http'
import type { Failure } from '../native/protocol'
import { nextBasePath } from '../next/any-runtime'
import { ERROR_PAGE, ERROR_PAGE_HOME } from '../types/generated'

export type RequestHeaders = Headers | IncomingHttpHeaders

/** The statuses of our error codes. The Edge runtime has no `node:http` to name them. */
const TITLES: Record<number, string> = {
  400: 'Bad Request',
  401: 'Unauthorized',
  403: 'Forbidden',
  404: 'Not Found',
  405: 'Method Not Allowed',
  413: 'Payload Too Large',
  429: 'Too Many Requests',
  500: 'Internal Server Error',
  502: 'Bad Gateway',
  503: 'Service Unavailable',
  504: 'Gateway Timeout',
}

/** The page for a request whose answer a browser will show, and nothing for a script's. */
export function errorPage(
  { status, error }: Failure,
  headers: RequestHeaders | undefined,
  wayOn?: { address: string; text: string },
): string | undefined {
  if (!headers || !isNavigation(headers)) return undefined
  const gaps: Record<string, string> = {
    title: TITLES[status] ?? 'Error',
    message: error,
    address: `${nextBasePath() ?? ''}/`,
    text: ERROR_PAGE_HOME,
    ...wayOn,
  }
  return ERROR_PAGE.replace(/\{(\w+)\}/g, (_gap, name: string) => escaped(gaps[name] ?? ''))
}

function isNavigation(headers: RequestHeaders): boolean {
  const read = (name: string) =>
    typeof headers.get === 'function' ? headers.get(name) : (headers as IncomingHttpHeaders)[name]?.toString()
  const mode = read('sec-fetch-mode')
  return mode ? mode === 'navigate' : Boolean(read('accept')?.startsWith('text/html'))
}

const escaped = (text: string): string => text.replace(/[&<>"]/g, (mark) => `&#${mark.charCodeAt(0)};`)
