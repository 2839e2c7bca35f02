// Reads the signature of a macOS library. Its layout is in Apple's cs_blobs.h, and is big-endian.
import assert from 'node:assert/strict'

const EMBEDDED_SIGNATURE = 0xfade0cc0
const CODE_DIRECTORY = 0xfade0c02

export const AD_HOC = 0x2
export const SHA_256 = 2

/** The code directory of a signature: how much of the file it covers, and a hash for each page of that. */
export function codeDirectory(signature) {
  assert.equal(signature.readUInt32BE(0), EMBEDDED_SIGNATURE)
  const blobs = Array.from({ length: signature.readUInt32BE(8) }, (_, at) =>
    signature.subarray(signature.readUInt32BE(16 + at * 8)),
  )
  const directory = blobs.find((blob) => blob.readUInt32BE(0) === CODE_DIRECTORY)
  const [firstHash, hashSize] = [directory.readUInt32BE(16), directory[36]]
  return {
    flags: directory.readUInt32BE(12),
    covered: directory.readUInt32BE(32),
    hashType: directory[37],
    pageSize: 2 ** directory[39],
    hashes: Array.from({ length: directory.readUInt32BE(28) }, (_, at) =>
      directory.toString('hex', firstHash + at * hashSize, firstHash + (at + 1) * hashSize),
    ),
  }
}
