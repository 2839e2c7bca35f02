import { createProxyHandler } from 'next-gatehouse'
import { auth } from '../../../lib/auth'

export const { GET, POST } = createProxyHandler(auth)
