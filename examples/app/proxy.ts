import { authMiddleware } from 'next-gatehouse'
import { auth } from '@/lib/auth'

export default authMiddleware(auth)

// `/api` stays out: it guards itself, and Next would cut uploads at 10 MB on any path matched here.
export const config = {
  matcher: ['/', '/((?!api/|_next/static/(?:chunks|css|media|immutable)/.+[.]|_next/image/?$|icon[.]svg$).*)'],
}
