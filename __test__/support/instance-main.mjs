// The process behind `startInstance`.
import * as gatehouse from 'next-gatehouse'
import { openDoor } from './doors.mjs'

const configs = new Map()

const revive = (value) => (value?.cookie ? new Request('http://localhost/', { headers: value }) : value)

async function answer({ serve, origin, name, args }) {
  // oxlint-disable-next-line import/namespace -- the test names the function
  if (!serve) return gatehouse[name](configs.get(origin), ...args.map(revive))
  const door = await openDoor('node', serve)
  configs.set(door.origin, serve)
  return door.origin
}

process.on('message', ({ id, ...question }) =>
  answer(question).then(
    (value) => process.send({ id, value }),
    ({ message, code }) => process.send({ id, error: { message, code } }),
  ),
)
process.on('disconnect', () => process.exit())
