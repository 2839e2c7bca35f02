import { enableFastPath } from 'next-gatehouse/node'
import { auth } from './lib/auth'

export function register() {
  if (process.env.FAST_PATH) enableFastPath(auth, { ownConnections: process.env.FAST_PATH === '2' })
}
