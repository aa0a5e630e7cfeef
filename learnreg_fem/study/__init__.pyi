from .checking import check_study as check_study
from .checking import describe_mesh_file as describe_mesh_file
from .examples import write_example as write_example
from .reconstruction import reconstruct_samples as reconstruct_samples
from .simulation import simulate_samples as simulate_samples
from .training import train_study as train_study
