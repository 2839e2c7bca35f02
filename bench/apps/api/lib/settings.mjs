export const SECRET = 'a secret for the benchmark only, 32+ characters'
export const BACKEND = process.env.BENCH_BACKEND

/** The 1 KiB of JSON that the backend answers with, and that a POST carries. */
export const SMALL_BODY = JSON.stringify({ data: 'x'.repeat(1013) })

/** What a server component asks of the backend. */
export const CALLS = [1, 2, 3, 4, 5].map((part) => `/small?part=${part}`)

/** `/iron/a?b` is `/a?b` at the backend. */
export const belowMount = (target) => target.slice(target.indexOf('/', 1))
export const backendTarget = ({ nextUrl }) => belowMount(nextUrl.pathname) + nextUrl.search

export const unauthenticated = (headers) => Response.json({ code: 'unauthenticated' }, { status: 401, headers })

/** One cookie's value, without parsing the others. */
export function cookieValue(header, name) {
  const start = header?.indexOf(`${name}=`) ?? -1
  if (start < 0) return undefined
  const end = header.indexOf(';', start)
  return header.slice(start + name.length + 1, end < 0 ? undefined : end)
}
