export const dynamic = 'force-dynamic'

export default function Rows() {
  const rows = Array.from({ length: 500 }, (_, id) => (
    <tr key={id}>
      <td>{id}</td>
      <td>
        <a href={`/orders/${id}`}>Order {id}</a>
      </td>
      <td>{(id * 7.31).toFixed(2)}</td>
    </tr>
  ))
  return (
    <table>
      <tbody>{rows}</tbody>
    </table>
  )
}
