import { cookies } from 'next/headers'
import { redirect } from 'next/navigation'
import * as iron from '../../../lib/iron.mjs'
import { BACKEND, CALLS } from '../../../lib/settings.mjs'

export default async function Calls() {
  const sealed = (await cookies()).get(iron.name)?.value
  const session = sealed && (await iron.open(sealed))
  if (!session?.accessToken) redirect('/login')
  // With a signal, Next does not clone the answer for deduplication.
  const { signal } = new AbortController()
  const init = { headers: { authorization: `Bearer ${session.accessToken}` }, cache: 'no-store', signal }
  const answers = await Promise.all(CALLS.map(async (path) => (await fetch(BACKEND + path, init)).json()))
  return <h1>{answers.reduce((sum, { data }) => sum + data.length, 0)}</h1>
}
