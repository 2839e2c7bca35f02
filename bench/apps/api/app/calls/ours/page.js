import { createApiClient } from 'next-gatehouse'
import { redirect } from 'next/navigation'
import { auth } from '../../../lib/auth.mjs'
import { CALLS } from '../../../lib/settings.mjs'

const api = createApiClient(auth)

export default async function Calls() {
  const results = await Promise.all(CALLS.map((path) => api.get(path)))
  if (results.some(({ error }) => error)) redirect('/login')
  return <h1>{results.reduce((sum, { data }) => sum + data.data.length, 0)}</h1>
}
