// The process behind `startCapped`: one door on a socket.
import { once } from 'node:events'
import { Readable, pipeline } from 'node:stream'
import { openDoor } from '../support/doors.mjs'
import { listen } from '../support/servers.mjs'

const [{ door: name, config }] = await once(process, 'message')
const door = await openDoor(name, config)
process.send(name !== 'web' ? door.origin : (await listen(serveWeb)).url)
process.on('disconnect', () => process.exit())

/** As Next calls a route handler. */
async function serveWeb(req, res) {
  const left = new AbortController()
  res.on('close', () => left.abort())
  const { method, headers } = req
  const body = method === 'GET' ? null : ReadableStream.from(req)
  const init = { method, headers, body, duplex: 'half', signal: left.signal }
  // A Request that is collected no longer follows its signal.
  res.request = new Request(`http://${headers.host}${req.url}`, init)
  const response = await door.handler(res.request).catch(() => null)
  if (!response) return res.destroy()
  res.writeHead(response.status, [...response.headers].flat())
  pipeline(Readable.from(response.body ?? []), res, () => {})
}
