import assert from 'node:assert/strict'
import { test } from 'node:test'
import { fieldErrors } from 'next-gatehouse/client'

const NAMING_A_FIELD = {
  'Django REST framework': { email: ['Bad.', 'Worse.'] },
  Laravel: { message: 'Invalid.', errors: { email: ['Bad.'] } },
  allauth: {
    status: 400,
    errors: [{ param: 'email', message: 'Bad.' }, { param: 'email', message: 'Worse.' }, { message: 'No.' }],
  },
  FastAPI: { detail: [{ loc: ['body', 'email'], msg: 'Bad.', input: { password: 'secret' } }] },
  Strapi: { error: { message: 'Invalid.', details: { errors: [{ path: ['email'], message: 'Bad.' }] } } },
}

for (const [backend, body] of Object.entries(NAMING_A_FIELD)) {
  test(`fieldErrors gives a field's first message in the shape of ${backend}`, () => {
    assert.deepEqual(fieldErrors(body), { email: 'Bad.' })
  })
}

test('fieldErrors is empty for a body that names no field', () => {
  const bodies = [undefined, null, '<html>', 7, [null], { detail: 'No.' }, { errors: ['No.', null] }, { email: [{}] }]
  for (const body of bodies) assert.deepEqual(fieldErrors(body), {})
})
