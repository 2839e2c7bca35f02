import { getServerSession } from 'next-gatehouse/edge'
import { auth } from '../../../lib/auth'

export const runtime = 'edge'

export const GET = async () => Response.json(await getServerSession(auth))
