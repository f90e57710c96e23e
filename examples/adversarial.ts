import { randn, valueAndGrad, type Tensor } from 'tracefuse';
import { logitBinaryCrossEntropy, type Chain } from 'tracefuse/nn';
import { setup, update, type Rule } from 'tracefuse/train';

export const noiseSize = 100;

/** One round of a GAN, to be traced: each network takes a step with its own optimiser. */
export function adversarialStep(
  generator: Chain,
  discriminator: Chain,
  rule: Rule,
): (images: Tensor) => [discriminatorLoss: Tensor, generatorLoss: Tensor] {
  const generatorOpt = setup(rule, generator);
  const discriminatorOpt = setup(rule, discriminator);

  return (images) => {
    const real = images.mul(2).sub(1);
    const noise = randn([real.shape[0], noiseSize]);

    const [[generatorLoss, fake], generatorGrads] = valueAndGrad((g: Chain) => {
      const made = g.forward(noise);
      return [logitBinaryCrossEntropy(discriminator.forward(made), 1), made] as const;
    })(generator);
    const [discriminatorLoss, discriminatorGrads] = valueAndGrad((d: Chain) =>
      logitBinaryCrossEntropy(d.forward(real), 1).add(logitBinaryCrossEntropy(d.forward(fake), 0)),
    )(discriminator);

    update(generatorOpt, generator, generatorGrads);
    update(discriminatorOpt, discriminator, discriminatorGrads);
    return [discriminatorLoss, generatorLoss];
  };
}

export async function describeLosses(epoch: number, losses: readonly Tensor[]): Promise<string> {
  const [discriminator, generator] = await Promise.all(losses.map((loss) => loss.item()));
  return `epoch ${epoch}: discriminator ${discriminator.toFixed(3)}, generator ${generator.toFixed(3)}`;
}

/** Lays `[N, 1, 28, 28]` pictures from −1 to 1 out as one picture from 0 to 1. */
export function grid(pictures: Tensor, columns: number): Tensor {
  const tiles = pictures.reshape([-1, columns, 28, 28]).transpose([0, 2, 1, 3]);
  return tiles
    .reshape([-1, columns * 28])
    .add(1)
    .div(2);
}
