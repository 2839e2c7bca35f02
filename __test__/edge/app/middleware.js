import { authMiddleware, decryptCookie, encryptCookie } from 'next-gatehouse/edge'
import { auth } from './lib/auth'

export default authMiddleware(auth, {
  beforeAuth({ nextUrl }) {
    if (nextUrl.pathname !== '/reseal') return undefined
    const keys = { secret: auth.secret }
    return new Response(encryptCookie([decryptCookie(nextUrl.searchParams.get('sealed'), keys)], keys))
  },
})

export const config = { matcher: ['/((?!api/).*)'] }
