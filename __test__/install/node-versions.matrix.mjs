import assert from 'node:assert/strict'
import path from 'node:path'
import { it } from 'node:test'
import { run } from '../../scripts/lib/run.mjs'
import { installNode } from '../../scripts/lib/tools.mjs'

const FILES = ['turbopack', 'package', 'workers'].map((name) => `__test__/install/${name}.test.mjs`)

// The oldest supported, and a recent one of each later line.
for (const version of ['20.17.0', '22.22.3', '24.16.0', '26.10.0']) {
  it(`the app, the package and worker threads pass their tests on Node ${version}`, async () => {
    const bin = path.dirname(await installNode(version))
    const env = { PATH: [bin, process.env.PATH].join(path.delimiter), NODE_TEST_CONTEXT: undefined }
    assert.equal((await run('node', ['--version'], { env })).stdout.trim(), `v${version}`)
    const { stdout } = await run('node', ['--test', '--test-reporter=tap', '--test-concurrency=1', ...FILES], { env })
    assert.match(stdout, /^# pass [1-9]\d*\n# fail 0$/m)
  })
}
