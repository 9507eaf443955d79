"""Trains the policy of `learned_handover` by PPO."""

from shipping import Recipe

if __name__ == "__main__":
    recipe = Recipe("learned_handover", __doc__)
    effort = f"--steps {recipe.scaled(100_000)} --eval-instances {recipe.scaled(4)}"
    recipe.mmw(f"train ppo --env MmwSel-Traffic-v0 --seed 0 {effort} --out run")
    recipe.finish()
