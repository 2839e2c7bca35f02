// Logs in from one worker thread after another. The main thread leaves the addon alone, so the system would unload it
// with each worker if it could, from under the addon's own threads.
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { isMainThread, Worker } from 'node:worker_threads'

if (isMainThread) {
  for (let round = 0; round < 2; round++) {
    await once(new Worker(new URL(import.meta.url)), 'exit')
    await sleep(200)
  }
} else {
  const { createProxyHandler } = await import('next-gatehouse')
  const request = new Request('http://localhost/api/auth/login', {
    method: 'POST',
    headers: { 'content-type': 'application/json', 'sec-fetch-site': 'same-origin' },
    body: process.env.LOGIN,
  })
  const response = await createProxyHandler(JSON.parse(process.env.CONFIG))(request)
  await response.text()
  console.log(`Login answered ${response.status}`)
}
