import { eye, scan, type Tensor, where } from '../../tracer/index.ts';
import { greater, lesser } from '../../tracer/internal.ts';
import { blocksOf, cutTo, paddedTo, positions, transposed } from './matrices.ts';
import { substitute } from './triangular.ts';

const blockSize = 32;

/**
 * The u for which `I - u uᵀ` clears `column` below position `own`. As in LAPACK, it turns the element there
 * to the other sign, and is 0 where there is nothing to clear.
 */
function reflector(column: Tensor, own: Tensor): Tensor {
  const rows = positions(column.shape[1]);
  const part = where(rows.ge(own), column, 0);
  // What is left of a dependent column may be too small to square.
  const peak = part.abs().max(1, { keepDims: true });
  const x = part.div(where(peak.gt(column.dtype === 'f64' ? 2 ** -1000 : 2 ** -120), peak, 1));
  const head = where(rows.eq(own), x, 0).sum(1, { keepDims: true });
  const tail = where(rows.gt(own), x.square(), 0).sum(1, { keepDims: true });
  const length = head.square().add(tail).sqrt();
  const v = where(rows.eq(own), head.add(where(head.lt(0), length.neg(), length)), x);
  return where(tail.eq(0), 0, v.div(length.mul(length.add(head.abs())).sqrt()));
}

/** For a panel's columns, as rows: `u` and `y` such that its reflections together are `I - uᵀ y`. */
function reflectorsOf(panel: Tensor, first: Tensor): Tensor[] {
  const reflect = (columns: Tensor, j: Tensor): [Tensor, Tensor] => {
    const u = reflector(columns.take(j, 1), first.add(j)).unsqueeze(1);
    return [columns.sub(columns.mul(u).sum(2, { keepDims: true }).mul(u)), u.squeeze(1)];
  };
  const u = scan(reflect, panel, positions(panel.shape[1]))[1].moveAxis(0, 1);
  return [u, substitute(u.matmul(transposed(u)), u, undefined)];
}

/** The thin QR of the matrix whose columns are the rows of `columns`. The columns of Q come as rows too. */
export function householder(columns: Tensor): [qRows: Tensor, r: Tensor] {
  const [batch, n, m] = columns.shape;
  const k = lesser(m, n);
  const { count, size, length } = blocksOf(k, blockSize);
  const clear = (rest: Tensor, block: Tensor): [Tensor, Tensor[]] => {
    const [u, y] = reflectorsOf(rest.sliceAt(block.mul(size), size, 1), block.mul(size));
    return [rest.sub(rest.matmul(transposed(y)).matmul(u)), [u, y]];
  };
  const [cleared, reflectors] = scan(
    clear,
    paddedTo(columns, greater(n, length)),
    positions(count),
  );
  const [qRows] = scan(
    (rows: Tensor, [u, y]: Tensor[]) => [rows.sub(rows.matmul(transposed(u)).matmul(y)), null],
    eye(k, m, columns.dtype).broadcastTo([batch, k, m]),
    reflectors,
    { reverse: true },
  );
  return [qRows, transposed(cutTo(cleared, n, k)).triu()];
}
