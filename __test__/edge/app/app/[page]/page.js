import { api } from '../../lib/auth'

export default async function Page() {
  const { data } = await api.get('/notes')
  return <p>{`Seen by ${data?.user ?? 'no one'}`}</p>
}
