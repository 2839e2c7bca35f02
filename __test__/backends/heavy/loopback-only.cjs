// Loaded into each Node backend. Their telemetry is off, and with this a check for updates cannot leave the machine either.
const net = require('node:net')

const { connect } = net.Socket.prototype

net.Socket.prototype.connect = function (...args) {
  const [first, second] = args.flat()
  const host = first?.host ?? (typeof second === 'string' ? second : 'localhost')
  if (['localhost', '127.0.0.1'].includes(host)) return connect.apply(this, args)
  process.nextTick(() => this.destroy(new Error(`A test backend may not call ${host}`)))
  return this
}
