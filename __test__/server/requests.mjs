// Streams of requests, written in the ways that parsers are known to disagree about.
import { createDice } from '../chaos/dice.mjs'

/** A body that a parser which misses its start or end would take for a request. */
const HIDDEN = 'GET @/hidden HTTP/1.1\r\nhost: localhost\r\n\r\n'
const BODIES = ['', 'x', 'two\r\nlines', '0\r\n\r\n', HIDDEN, `0\r\n\r\n${HIDDEN}`, '\xff\x00'.repeat(40)]

const ODD = {
  before: ['\r\n', '\n', '\r', ' ', '\r\n\r\n', '\x00'],
  method: ['post', 'PROPFIND', 'NOPE', 'GET', 'DELETE', 'OPTIONS', 'POST ', 'P\tOST', ''],
  target: ['%', '"{|}<>`^', '\xe9', '\xc3\xa9', ' x', '\t', '\x7f', '#x', '?a#b', '\r', '?[]\\'],
  version: ['HTTP/1.0', 'HTTP/1.2', 'HTTP/2.0', 'HTTP/0.9', 'http/1.1', 'HTTP/1.1 ', ' HTTP/1.1', 'HTTP/1.10', ''],
  end: ['\n', '\r', '\r\r\n', ' \r\n', '\t\r\n', '\r\n ', '\r\n\t', '\x00\r\n', '\x0b\r\n'],
  colon: [':', ' :', ':\t', ':  ', '\t: ', ':\r\n ', ':\x0b', ''],
  length: [
    '+#',
    '-#',
    '0#',
    '#.0',
    '#,#',
    '#, #',
    '0x#',
    '# #',
    '#a',
    '',
    '00000000000000000000#',
    '18446744073709551616',
  ],
  encoding: [
    'Chunked',
    'identity',
    'gzip, chunked',
    'chunked, gzip',
    'chunked,',
    ',chunked',
    'xchunked',
    '"chunked"',
    '',
    'chunked, chunked',
    'chunked;a=b',
  ],
  header: [
    'content-length: 0',
    'content-length: 5',
    'transfer-encoding: chunked',
    'transfer-encoding: identity',
    'content_length: 3',
    'connection: close',
    'connection: keep-alive',
    'connection: Upgrade',
    'connection: close, keep-alive',
    'connection: TE, close',
    'connection: content-length',
    'connection:',
    'connection: "close"',
    'proxy-connection: close',
    'proxy-connection: keep-alive',
    'upgrade: websocket',
    'upgrade: h2c',
    'expect: 100-continue',
    'expect: more',
    'host: other',
    'x-a: 1\r\nx-a: 2',
    'accept: a\r\naccept: b',
    'x-empty:',
    'x-byte: \xe9',
    'x-control: \x01',
    'x-delete: \x7f',
    'x y: 1',
    ': 1',
    'x\xe9: 1',
    'no colon',
    `x-long: ${'x'.repeat(16_300)}`,
    `x-longer: ${'x'.repeat(17_000)}`,
    Array.from({ length: 140 }, (_, n) => `x-${n}: 1`).join('\r\n'),
  ],
  size: [
    '0#',
    '000000000000000000#',
    '+#',
    '0x#',
    '# ',
    ' #',
    '#\t',
    '#;',
    '#;a',
    '#;a=b',
    '#;a=b;c',
    '#;a="b c"',
    '#;a="b\\""',
    '#;a="\n"',
    '#; a',
    '#;a=',
    '#;=b',
    '#;a="b"c',
    '#;\xe9',
    '#g',
    '',
    'ffffffffffffffff#',
  ],
  trailer: [
    'x-sum: 1\r\n',
    'x-sum:\r\n',
    'x-sum: 1\n',
    'content-length: 4\r\n',
    'transfer-encoding: chunked\r\n',
    'connection: close\r\n',
    'no colon\r\n',
    ' x: 1\r\n',
    'x : 1\r\n',
    'x: \x01\r\n',
    HIDDEN,
  ],
}

/** Up to three requests below `prefix`, and then a plain one to `<prefix>/last` that asks to close. */
export function generateStream(seed, prefix) {
  const dice = createDice(seed, 'requests')
  // Mostly one oddity to a request, since the first fault hides the rest.
  const or = (usual, kind, odds = 0.035) => (dice.chance(odds) ? dice.pick(ODD[kind]) : usual)
  const end = () => or('\r\n', 'end', 0.012)
  const line = (name, value) => `${name}${or(': ', 'colon', 0.02)}${value}${end()}`

  function chunked(body) {
    const cut = Math.floor(dice.between(0, body.length))
    const size = (length) => or('#', 'size', 0.1).replaceAll('#', length.toString(16)) + end()
    const chunks = [body.slice(0, cut), body.slice(cut)].filter(Boolean).map((data) => size(data.length) + data + end())
    return chunks.join('') + size(0) + or('', 'trailer', 0.15).replace('@', prefix) + end()
  }

  function request(_, index) {
    const [body, isChunked] = [dice.pick(BODIES).replace('@', prefix), dice.chance(0.5)]
    const framing = isChunked
      ? line('Transfer-Encoding', or('chunked', 'encoding', 0.08))
      : line('Content-Length', or('#', 'length', 0.08).replaceAll('#', body.length))
    const extra = dice.chance(0.3) ? dice.pick(ODD.header) + end() : ''
    const headers = [
      dice.chance(0.98) ? line('Host', 'localhost') : '',
      ...(dice.chance(0.5) ? [framing, extra] : [extra, framing]),
    ]
    const start = `${or('POST', 'method')} ${prefix}/${index}${or('', 'target')} ${or('HTTP/1.1', 'version')}`
    return or('', 'before') + start + end() + headers.join('') + end() + (isChunked ? chunked(body) : body)
  }

  const last = `GET ${prefix}/last HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\r\n`
  const text = Array.from({ length: 1 + Math.floor(dice.between(0, 3)) }, request).join('') + last
  const cuts = Array.from({ length: dice.pick([0, 0, 1, 4]) }, () => Math.floor(dice.between(1, text.length)))
  return { text, cuts: cuts.toSorted((a, b) => a - b) }
}
